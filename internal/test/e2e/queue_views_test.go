package e2e

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

const queueViewsFile = `
nats: {urls: ["nats://$s:4222"], server: s, token_file: token}
links:
  - {name: core, node: r, interface: to-d, capacity: 20mbit, schedule: true}
flows:
  - {name: stream, node: s, match: {dst: $d, dst_port: 5201}, path: [core], max: 4mbit, queue: 100ms}
  - {name: bulk, node: s, match: {dst: $d, dst_port: 5202}, path: [core]}
`

// matches is the condition that a view on a host exits with the status and prints every pattern.
func (l *lab) matches(host, command string, want int, patterns ...string) func() error {
	return func() error {
		status, output := l.view(host, strings.Fields(command)...)
		for _, pattern := range patterns {
			if status != want || !regexp.MustCompile(pattern).MatchString(output) {
				return fmt.Errorf("want status %d and %q, got %d and:\n%s", want, pattern, status, output)
			}
		}
		return nil
	}
}

func TestViewsShowQueues(t *testing.T) {
	l := newLab(t, "s-r", "r-d:20mbit")
	l.write(queueViewsFile)
	l.start("s", "r")
	l.stream("s", "d", traffic.Spec{Port: 5201, UDP: 8 * network.Mbit, Frame: 1000})
	l.tcp("s", "d", 5202)

	// The stream is 4 Mbit/s over its max, which is 500 of its frames a second, and keeps its queue full.
	Holds(t, 2, func() error {
		_, output := l.view("s", "status", "--json")
		var got struct {
			Flows []struct {
				Delay float64 `json:"queue_seconds"`
				Drops float64 `json:"drops_per_second"`
			}
		}
		if err := json.NewDecoder(strings.NewReader(output)).Decode(&got); err != nil || len(got.Flows) != 2 {
			return fmt.Errorf("status printed:\n%s", output)
		}
		if f := got.Flows[0]; f.Drops < 400 || f.Drops > 600 || f.Delay < 0.05 || f.Delay > 0.15 {
			return fmt.Errorf("the stream has %+v, want 500 drops a second and 0.1 s", f)
		}
		return nil
	})
	Eventually(t, l.matches("s", "status --strict", 0, `core +r .* all\n`, `s +running .* to-r ifb`))
	Eventually(t, l.matches("s", "explain bulk", 0, `core, all flows +r +[\d.]+ ms`, "waits mostly there"))

	l.stream("s", "d", traffic.Spec{Port: 5300, UDP: 25 * network.Mbit})
	Eventually(t, l.matches("s", "status --strict", 1, "standing queue in their root qdisc.*: core", "root qdisc drops packets: core"))
	Eventually(t, l.matches("s", "explain bulk", 0, `! core, root qdisc`, "give it a flow"))
}
