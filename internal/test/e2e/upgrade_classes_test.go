package e2e

import (
	"strings"
	"syscall"
	"testing"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/test/release"
)

// The first release knows neither a parent class nor what is inside a bucket. Flows one and two
// borrow, and each interface has a flooded flow that does not, and would show any gap.
func TestHandoverChangesTheClasses(t *testing.T) {
	release.Each(t, func(t *testing.T, released release.Build) {
		l := newLab(t, "h-d:40mbit", "h-e")
		l.write(`headroom: 0%
links: [{name: wan, node: h, interface: to-d, capacity: 20mbit}]
flows:
  - {name: one, node: h, match: {dst: $d, dst_port: 5201}, path: [wan], weight: 3}
  - {name: two, node: h, match: {dst: $d, dst_port: 5202}, path: [wan]}
  - {name: beside, node: h, match: {dst: $d, dst_port: 5301}, path: [], max: 200kbit}
  - {name: elsewhere, node: h, match: {dst: $e, dst_port: 5301}, path: [], max: 200kbit}
`)
		l.start("h")
		flows := streams(l.tcp("h", "d", 5201), l.tcp("h", "d", 5202))
		flood := traffic.Spec{Port: 5301, UDP: sentinelFlood}
		sentinels := streams(l.stream("h", "d", flood), l.stream("h", "e", flood))
		l.reaches(flows, 15, 5)
		for _, next := range []string{released.Binary, binary} {
			before := traffic.Snap(sentinels...)
			l.agents["h"].Signal(syscall.SIGUSR2)
			if status := l.agents["h"].status(t); status != 0 {
				t.Fatalf("the agent exited with %d", status)
			}
			cmd := l.agentCommand("h")
			cmd.Path = next
			l.agents["h"] = l.startCommand("h", cmd)
			Eventually(t, l.agents["h"].says("msg=running"))
			l.reaches(flows, 15, 5)

			for _, rate := range traffic.Snap(sentinels...).Since(before) {
				if rate > 1.15*sentinelMax || rate < sentinelMax/2 {
					t.Errorf("a flow with a max of %v delivered %v", sentinelMax, rate)
				}
			}
			classes, qdiscs := l.run("h", "tc class show dev fway2"), l.run("h", "tc qdisc show")
			if ours := next == binary; strings.Contains(classes, "parent fa17:ffff") != ours || strings.Contains(qdiscs, "bfifo") != ours {
				t.Errorf("%s has\n%s\n%s", next, classes, qdiscs)
			}
			if l.agents["h"].says("changed or removed")() == nil {
				t.Errorf("%s had to repair the buckets", next)
			}
		}
	})
}
