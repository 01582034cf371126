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
	needKind(t, kind, "qdisc kind is unknown", append([]string{"tc", "qdisc", "add", "dev", "lo", "root", kind}, arguments...))
}

// NeedDevice skips the test unless the kernel has a type of device, such as bond.
func NeedDevice(t testing.TB, kind string) {
	t.Helper()
	needKind(t, kind, "Unknown device type", []string{"ip", "link", "add", "probe", "type", kind})
}

// needKind runs a command in a namespace of its own, and skips if it gives a complaint.
// Any other failure is left for the test to meet.
func needKind(t testing.TB, kind, complaint string, command []string) {
	t.Helper()
	Need(t, command[0])
	_, hosts := Chain(t, "probe")
	err := hosts[0].Do(func() error {
		_, err := exec.CommandContext(t.Context(), command[0], command[1:]...).Output()
		return err
	})
	if exit, failed := errors.AsType[*exec.ExitError](err); !failed {
		Check(t, err)
	} else if strings.Contains(string(exit.Stderr), complaint) {
		t.Skipf("needs a kernel with %s", kind)
	}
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
