package main

import (
	"strings"
	"testing"
)

func TestLabRefusesBadFlags(t *testing.T) {
	for flags, want := range map[string]string{
		"--scale 0":                  "--scale is a factor",
		"--scale 1/0":                "--scale is a factor",
		"--scale nan":                "--scale is a factor",
		"--scale 1/100000":           "give a larger --scale",
		"--traffic quic":             "--traffic is auto",
		"--tolerance 5":              "--tolerance",
		"--settle -1s":               "--settle must",
		"--window 10ms":              "--window must",
		"--windows 0":                "--windows must",
		"--hold 0":                   "--hold must",
		"--hold 5":                   "--hold must",
		"--traffic none --csv a":     "measures nothing",
		"--csv a --plot ./a":         "the same file",
		"--csv no-such-folder/a.csv": "cannot write",
	} {
		var output strings.Builder
		status := execute(append([]string{"lab", "../../examples/parking-lot.yaml"}, strings.Fields(flags)...), &output, &output)
		if status != exitBadInput || !strings.Contains(output.String(), want) {
			t.Errorf("%s: status %d and %q, want %q", flags, status, &output, want)
		}
	}
}
