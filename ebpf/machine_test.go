package ebpf

import "testing"

func TestUnclonesBeforeLinux68(t *testing.T) {
	for release, want := range map[string]bool{
		"5.10.0-32-amd64": true, "5.15.0-91-generic": true, "6.7.12": true, "": true,
		"6.8.0-31-generic": false, "6.12.9+deb13-amd64": false, "7.0.1": false,
	} {
		if got := mirredMayMisreport(release); got != want {
			t.Errorf("%q: got %v, want %v", release, got, want)
		}
	}
}
