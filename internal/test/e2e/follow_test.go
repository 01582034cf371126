package e2e

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

func TestFollowsEveryChange(t *testing.T) {
	for _, distance := range distances {
		t.Run(distance.name, func(t *testing.T) {
			d := newDumbbell(t, distance.far)
			d.start(dumbbellNodes...)
			d.toggle(0, 1, 2, 3)
			d.reaches(d.flows, d.want()...)
			for _, change := range changes {
				t.Log(change.name)
				change.do(d)
				d.reaches(d.flows, d.want()...)
			}
		})
	}
}

func TestBottleneckIsFullAndItsQueueEmpty(t *testing.T) {
	d := newDumbbell(t, false)
	d.toggle(0, 1, 2)
	_, plain := d.steady(2 * time.Second)
	d.start(dumbbellNodes...)
	// This is the longest hold of any test, for oscillations too slow for the others.
	Holds(t, 8, func() error {
		if share, delay := d.steady(time.Second); share < 0.95 || delay.Median > plain.Median/5 {
			return fmt.Errorf("%.1f%% used, with a delay of %v against %v", 100*share, delay.Median, plain.Median)
		}
		return nil
	})
}

var dropped = regexp.MustCompile(`dropped (\d+)`)

// drops is the count of a bucket that borrows, on the first interface of host a.
func (l *lab) drops(bucket int) string {
	l.Helper()
	match := dropped.FindStringSubmatch(l.run("a", fmt.Sprintf("tc -s class show dev fway2 classid fa17:%x", 0x7fff+bucket)))
	if match == nil {
		l.Fatalf("no bucket %d", bucket)
	}
	return match[1]
}

func TestLightFlowIsLeftAloneAndItsMinimumLent(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	l.write(strings.Replace(loneFile, "path: [wan]}", "path: [wan], min: 20mbit}", 1))
	l.start("a")
	observer, large := l.subscribe("a", "nats://127.0.0.1:4222"), l.tcp("a", "b", 5202)
	l.expect(streams(large), 40)
	light := l.stream("a", "b", traffic.Spec{Port: 5201, UDP: 2 * network.Mbit})
	l.expect(streams(light, large), 2, 38)
	Eventually(t, func() error {
		return errors.Join(observer.shows("flow.small", "limited_by", "demand")(), observer.shows("flow.large", "limited_by", "wan")())
	})
	if drops := l.drops(1); drops != "0" {
		t.Errorf("the light flow's bucket dropped %s packets", drops)
	}
	light.Stop()
	l.expect(streams(l.tcp("a", "b", 5201), large), 20, 20)
}

func TestLeastShareAgainstGreedyUnmanagedTCP(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-r", "r-b:40mbit")
	l.write(`
least_share: 25%
nats: {urls: ["nats://$r:4222"], server: r, token_file: token}
links: [{name: wan, node: r, interface: to-b, capacity: 40mbit}]
flows: [{name: managed, node: a, match: {dst: $b, dst_port: 5201}, path: [wan]}]
`)
	l.start("a", "r")
	managed := streams(l.stream("a", "b", traffic.Spec{Port: 5201, UDP: 50 * network.Mbit}))
	l.reaches(managed, 39.2)
	other := l.tcp("a", "b", 9)
	l.reaches(managed, 10)
	other.Stop()
	l.reaches(managed, 39.2)
}

const diamondFile = `
nats: {urls: ["nats://$r:4222"], server: r, token_file: token}
links:
  - {name: upper, node: r, interface: to-up, capacity: 40mbit}
  - {name: lower, node: r, interface: to-low, capacity: 60mbit}
flows:
  - {name: roams, node: s, match: {dst: $d}}
  - {name: stays, node: s, match: {dst: $up}, path: [upper]}
`

// newDiamond has two ways from r to d, and starts on the upper one.
func newDiamond(t testing.TB, far bool) (*lab, []*traffic.Stream) {
	first := "s-r"
	if far {
		first = "s~r"
	}
	l := newLab(t, first, "r-up:40mbit", "r-low:60mbit", "up-d", "low-d")
	Check(t, l.hosts["r"].RouteTo(l.hosts["d"], l.hosts["up"]))
	l.write(diamondFile)
	l.start("r", "s")
	return l, streams(l.tcp("s", "d", 5201), l.tcp("s", "up", 5201))
}

func TestLearnedPathFollowsAReroute(t *testing.T) {
	l, flows := newDiamond(t, false)
	observer := l.subscribe("r", "nats://$r:4222", nats.Token(token))
	l.reaches(flows, 19.6, 19.6)
	Eventually(t, observer.shows("flow.roams", "path", "[upper]"))
	Check(t, l.hosts["r"].RouteTo(l.hosts["d"], l.hosts["low"]))
	l.reaches(flows, 58.8, 39.2)
	Eventually(t, observer.shows("flow.roams", "path", "[lower]"))

	l.reload(strings.Replace(diamondFile, "{dst: $d}", "{dst: $d}, path: [upper]", 1), "r", "s")
	Eventually(t, observer.shows("flow.roams", "path_conflict", "link"))
	Eventually(t, observer.shows("node.s", "problems", "flow roams"))
}

func TestECMPLoadsEachLinkByItsFraction(t *testing.T) {
	l, flows := newDiamond(t, false)
	flows[0].Stop()
	Check(t, l.hosts["r"].Do(func() error {
		return os.WriteFile("/proc/sys/net/ipv4/fib_multipath_hash_policy", []byte("1"), 0)
	}))
	Check(t, l.hosts["r"].RouteTo(l.hosts["d"], l.hosts["up"], l.hosts["low"]))
	// The kernel hashes each stream to one way; what arrives by each tells the split.
	var parts []*traffic.Stream
	for port := range uint16(24) {
		parts = append(parts, l.stream("s", "d", traffic.Spec{Port: 6000 + port, UDP: 4 * network.Mbit}))
	}
	observer := l.subscribe("r", "nats://$r:4222", nats.Token(token))
	Eventually(t, observer.shows("flow.roams", "path", "[upper lower]"))
	Holds(t, holdWindows, func() error {
		lower := l.offered("r", "to-low")
		rates := traffic.Measure(time.Second, append(parts, flows[1])...)
		var roams network.Rate
		for _, rate := range rates[:len(parts)] {
			roams += rate
		}
		share := (l.offered("r", "to-low") - lower) / float64(roams)
		want := l.optimum(func(p *solver.Problem) {
			p.Flows[0].Path, p.Flows[0].Shares, p.Flows[0].Max = []int{0, 1}, []float64{max(1-share, 0.01), min(share, 1)}, 96
		})
		return within(0.05, []network.Rate{roams, rates[len(parts)]}, want...)
	})
}

func TestBudgetCapsFlowsOnSeveralNodes(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-r", "b-r")
	l.write(`
headroom: 0%
nats: {urls: ["nats://$r:4222"], server: r, token_file: token}
links: [{name: total, node: r, capacity: 30mbit}]
flows:
  - {name: one, node: a, match: {dst: $r, dst_port: 5201}, path: [total]}
  - {name: two, node: b, match: {dst: $r, dst_port: 5202}, path: [total], weight: 2}
`)
	l.start("a", "b", "r")
	observer, flows := l.subscribe("r", "nats://$r:4222", nats.Token(token)), streams(l.tcp("a", "r", 5201), l.tcp("b", "r", 5202))
	l.expect(flows, 10, 20)
	l.reported(func() error { return within(0.03, []network.Rate{observer.rate("link.total", "load_bps")}, 30) })
	flows[1].Stop()
	l.expect(flows[:1], 30)
}

func TestReload(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	l.start("a")
	observer := l.subscribe("a", "nats://127.0.0.1:4222")
	untouched, large := l.stream("a", "b", traffic.Spec{Port: 5201, UDP: 4 * network.Mbit}), l.tcp("a", "b", 5202)
	added := l.stream("a", "b", traffic.Spec{Port: 5203, UDP: 10 * network.Mbit})
	all := streams(untouched, large, added)
	l.expect(all, 4, 26, 10)

	// A new first flow moves every other one's place in the classifier.
	changed := strings.Replace(loneFile, "flows:\n", "flows:\n  - {name: added, node: a, match: {dst: $b, dst_port: 5203}, path: [wan], max: 2mbit}\n", 1)
	for range 3 {
		l.reload(changed, "a")
		l.expect(all, 4, 34, 2)
		l.reload(loneFile, "a")
		l.expect(all, 4, 26, 10)
	}
	if drops, classes := l.drops(1), l.run("a", "tc class show dev fway2"); drops != "0" || strings.Count(classes, "parent fa17:ffff") != 2 {
		t.Errorf("the untouched flow lost %s packets, and the classes are\n%s", drops, classes)
	}

	// Other rates need no other classifier, but another match does.
	attached := func() int { return strings.Count(l.agents["a"].String(), "msg=attached") }
	before := attached()
	l.reload(strings.Replace(loneFile, "weight: 3", "max: 20mbit", 1), "a")
	l.expect(all, 4, 20, 10)
	if attached() != before {
		t.Error("a change of rates loaded a new classifier")
	}
	l.reload(strings.Replace(loneFile, "5201}, path: [wan]", "5203}, path: [wan], max: 2mbit", 1), "a")
	l.expect(all, 4, 34, 2)
	l.reload(loneFile, "a")
	l.expect(all, 4, 26, 10)

	for text, cause := range map[string]string{changed + "colour: red": "colour", changed + "network: other": "takes a restart"} {
		l.reload(text, "a")
		Eventually(t, observer.shows("node.a", "problems", cause))
		l.expect(all, 4, 26, 10)
	}
	l.reload(loneFile, "a")
	Eventually(t, observer.shows("node.a", "state", "running"))
}

func TestDifferentFilesAreSafeAndVisible(t *testing.T) {
	d := newDumbbell(t, false)
	d.start(dumbbellNodes...)
	d.toggle(0, 2)
	observer := d.subscribe("r1", "nats://$r1:4222", nats.Token(token))
	smaller := strings.Replace(dumbbellFile, "60mbit", "30mbit", 1)
	d.reload(smaller, "r2")
	d.reaches(d.flows, d.want()...)
	Eventually(t, observer.shows("node.s1", "problems", "another version of the network file is on: r2"))
	Eventually(t, func() error {
		if one, other := observer.latest("node.r1")["file"], observer.latest("node.r2")["file"]; one == nil || other == nil || one == other {
			return fmt.Errorf("the nodes show files %v and %v", one, other)
		}
		return nil
	})
	d.reload(smaller, dumbbellNodes...)
	Eventually(t, observer.shows("node.s1", "state", "running"))
}

func TestDryRunShapesNothing(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	before := State(t, l.hosts["a"])
	l.agents["a"] = l.startCommand("a", l.agentCommand("a", "--dry-run"))
	observer := l.subscribe("a", "nats://127.0.0.1:4222")
	flows := streams(
		l.stream("a", "b", traffic.Spec{Port: 5201, UDP: 50 * network.Mbit}),
		l.stream("a", "b", traffic.Spec{Port: 5202, UDP: 50 * network.Mbit}))
	l.reported(func() error {
		return within(0.03, []network.Rate{
			observer.rate("flow.small", "rate_bps"), observer.rate("flow.large", "rate_bps"), observer.rate("flow.small", "measured_bps"),
		}, 10, 30, 50)
	})
	l.expect(flows, 50, 50)
	if state := State(t, l.hosts["a"]); strings.Contains(state, "htb") || observer.latest("node.a")["dry_run"] != true {
		t.Errorf("node %v with\n%s", observer.latest("node.a"), state)
	}
	l.stop("a")
	l.unchanged("a", before)
}
