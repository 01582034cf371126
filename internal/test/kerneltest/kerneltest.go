// Package kerneltest has what tests against the real kernel share.
package kerneltest

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/testbed"
)

// Need skips the test unless it runs as root and has the named programs. In CI,
// where nothing may be skipped, it fails the test instead.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	skip := t.Skipf
	if os.Getenv("CI") == "true" {
		skip = t.Fatalf
	}
	if os.Geteuid() != 0 {
		skip("needs root")
	}
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			skip("needs %s", program)
		}
	}
}

// Check ends the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Chain builds hosts that are joined in a row, with routes, for the length of
// the test.
func Chain(t testing.TB, names ...string) (*testbed.Testbed, []*testbed.Host) {
	t.Helper()
	Need(t)
	bed := &testbed.Testbed{}
	t.Cleanup(func() { Check(t, bed.Close()) })
	var hosts []*testbed.Host
	for i, name := range names {
		h, err := bed.AddHost(name)
		Check(t, err)
		hosts = append(hosts, h)
		if i > 0 {
			Check(t, testbed.Connect(hosts[i-1], h))
		}
	}
	Check(t, bed.Route())
	return bed, hosts
}

// Run runs a command line, split at spaces, inside a host and returns its output.
func Run(t testing.TB, h *testbed.Host, line string) string {
	t.Helper()
	words := strings.Fields(line)
	Need(t, words[0])
	var output bytes.Buffer
	cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := h.Do(cmd.Run); err != nil {
		t.Fatalf("%s on %s: %v\n%s", line, h.Name, err, &output)
	}
	return output.String()
}

// Counters, ages and the sizes of Fairway's queues, which change by themselves.
var volatile = regexp.MustCompile(`(direct_packets_stat|refcnt|installed|used|firstused) \d+|state \w+|NO-CARRIER,|,LOWER_UP|dev fway\d+ parent .*`)

// State shows a host's interfaces, qdiscs and egress filters as text.
func State(t testing.TB, h *testbed.Host) string {
	t.Helper()
	state := Run(t, h, "ip link show") + Run(t, h, "tc qdisc show")
	links, err := h.Netlink.LinkList()
	Check(t, err)
	for _, link := range links {
		state += Run(t, h, "tc filter show egress dev "+link.Attrs().Name)
	}
	return volatile.ReplaceAllString(state, "")
}

// Eventually waits until condition returns nil, and ends the test with its last
// error if that takes half a minute.
func Eventually(t testing.TB, condition func() error) {
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for {
		err := condition()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
