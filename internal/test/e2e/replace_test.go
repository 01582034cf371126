package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

const replaceRoot = "root_qdisc: replace\n"

func TestAReplacedRootThroughAnAgentsLife(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	l.write(replaceRoot + loneFile)
	before := State(t, l.hosts["a"])
	l.start("a")
	flows := l.loneStreams()
	has := func(root string, ifb bool) {
		t.Helper()
		Eventually(t, func() error {
			if state := l.run("a", "tc qdisc show"); !strings.Contains(state, root+" dev to-b root") || strings.Contains(state, "fway") != ifb {
				return fmt.Errorf("want the root %s, and an IFB device: %t, in\n%s", root, ifb, state)
			}
			return nil
		})
	}
	const ours = "htb fa17:"
	has(ours, false)
	l.expect(flows, 10, 30)

	l.run("a", "tc qdisc replace dev to-b root handle 1: tbf rate 1gbit burst 1m latency 10ms")
	has("tbf 1:", true)
	l.run("a", "tc qdisc del dev to-b root")
	has(ours, false)

	start := traffic.Snap(flows...)
	l.reload(loneFile, "a")
	has("noqueue 0:", true)
	l.reload(replaceRoot+loneFile, "a")
	has(ours, false)
	l.agents["a"].Kill()
	l.start("a")
	has(ours, false)
	l.expect(flows, 10, 30)
	if rates := traffic.Snap(flows...).Since(start); rates[0]+rates[1] > 42*network.Mbit {
		t.Errorf("traffic escaped during the reloads or the restart: %v", rates)
	}

	l.stop("a")
	l.unchanged("a", before)
	l.start("a")
	l.agents["a"].Kill()
	if p := l.spawn("a", binary, "cleanup"); p.status(t) != 0 || p.says("Restored to-b.")() != nil {
		t.Errorf("cleanup printed %q", p)
	}
	l.unchanged("a", before)
}

// The link is another node's, so the rates rest on what the classes' statistics say of demand.
func TestReplacedRootsHoldTheOptimum(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-r", "r-b")
	l.write(replaceRoot + `
headroom: 0%
nats: {urls: ["nats://$r:4222"], server: r, token_file: token}
links: [{name: wan, node: r, interface: to-b, capacity: 40mbit}]
flows:
  - {name: small, node: a, match: {dst: $b, dst_port: 5201}, path: [wan]}
  - {name: large, node: a, match: {dst: $b, dst_port: 5202}, path: [wan], weight: 3}
  - {name: light, node: a, match: {dst: $b, dst_port: 5203}, path: [wan], weight: 3}
`)
	l.start("r", "a")
	flows := append(l.loneStreams(), l.stream("a", "b", traffic.Spec{Port: 5203, UDP: 4 * network.Mbit}))
	l.reaches(flows, 9, 27, 4)
	flows[1].Stop()
	l.reaches(streams(flows[0], flows[2]), 36, 4)
}
