package kerneltest

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// No one kernel has every feature, so these skip in CI too. There the test must
// pass on another kernel, which internal/test/testlog checks.

// NeedQdisc skips the test unless the kernel has a qdisc, such as fq_codel. The
// arguments are those that tc cannot do without.
func NeedQdisc(t testing.TB, kind string, arguments ...string) {
	t.Helper()
	Need(t, "tc")
	_, hosts := Chain(t, "probe")
	err := hosts[0].Do(func() error {
		_, err := exec.CommandContext(t.Context(), "tc", append([]string{"qdisc", "add", "dev", "lo", "root", kind}, arguments...)...).Output()
		return err
	})
	if exit, failed := errors.AsType[*exec.ExitError](err); failed {
		if strings.Contains(string(exit.Stderr), "qdisc kind is unknown") {
			t.Skipf("needs a kernel with %s", kind)
		}
		t.Fatalf("adding %s: %s", kind, exit.Stderr)
	}
	Check(t, err)
}

// NeedTCX skips the test unless the kernel has the TCX hook.
func NeedTCX(t testing.TB) {
	t.Helper()
	if !hasTCX(t) {
		t.Skip("needs the TCX hook of Linux 6.6")
	}
}

// NeedNoTCX skips the test if the kernel has the TCX hook.
func NeedNoTCX(t testing.TB) {
	t.Helper()
	if hasTCX(t) {
		t.Skip("needs a kernel before Linux 6.6, without the TCX hook")
	}
}

// hasTCX goes by the version, so that it cannot share a fault with the probe that
// is under test.
func hasTCX(t testing.TB) bool {
	var system unix.Utsname
	Check(t, unix.Uname(&system))
	var major, minor int
	_, err := fmt.Sscanf(unix.ByteSliceToString(system.Release[:]), "%d.%d", &major, &minor)
	Check(t, err)
	return major > 6 || major == 6 && minor >= 6
}
