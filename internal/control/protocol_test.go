package control_test

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// Two links in a row, a flow on each and a long one over both. The long one
// gets 30 and the others 60. Node r2 has a link and a flow.
const twoLinks = `
headroom: 0%
links:
  - {name: west, node: r1, interface: eth0, capacity: 90mbit}
  - {name: east, node: r2, interface: eth0, capacity: 90mbit}
flows:
  - {name: long, node: h1, path: [west, east]}
  - {name: left, node: h2, path: [west]}
  - {name: right, node: r2, path: [east]}
`

type scene struct {
	testing.TB
	*sim.World
	*sim.Fluid
	file *network.File
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func plan(t testing.TB, text string) *planner.Plan {
	t.Helper()
	file, err := network.Parse("test.yaml", []byte(text))
	check(t, err)
	p, err := planner.NewPlan(file, solver.Options{})
	check(t, err)
	return p
}

// stage builds a world with greedy traffic and no agent.
func stage(t testing.TB, text string, conditions sim.Conditions) scene {
	p := plan(t, text)
	conditions.SolveTime = cmp.Or(conditions.SolveTime, 20*time.Millisecond)
	w := sim.NewWorld(p, conditions)
	return scene{t, w, w.StartTraffic(), p.File}
}

func play(t *testing.T, text string) scene {
	s := stage(t, text, sim.Conditions{Delay: time.Millisecond, Jitter: time.Millisecond})
	check(t, s.Start(s.file.Nodes()...))
	s.wait(2 * time.Second)
	return s
}

func (s scene) wait(d time.Duration) { s.Helper(); check(s, s.Run(d, nil)) }

func (s scene) sends(mbit ...float64) error {
	var got []string
	ok := true
	for i, want := range mbit {
		sent := float64(s.Sent(s.Fluid, i) / network.Mbit)
		got, ok = append(got, fmt.Sprintf("%.2f", sent)), ok && math.Abs(sent-want) <= 0.02*want
	}
	if !ok {
		return fmt.Errorf("at %v the flows send %v Mbit/s, want %v", s.Now, got, mbit)
	}
	return nil
}

// expect checks that the flows send these Mbit/s after a while, and go on doing so.
func (s scene) expect(after time.Duration, mbit ...float64) {
	s.Helper()
	s.wait(after)
	for range 60 {
		check(s, s.sends(mbit...))
		s.wait(50 * time.Millisecond)
	}
}

func (s scene) limitedBy(node string, flow int, want string) {
	s.Helper()
	if got := s.Node(node).Flow(flow).LimitedBy; got != want {
		s.Errorf("flow %d of %s is limited by %q, want %q", flow, node, got, want)
	}
}

func TestAgentsStartInAnyOrder(t *testing.T) {
	for seed := range uint64(24) {
		s := stage(t, twoLinks, sim.Conditions{Seed: seed, Delay: time.Millisecond})
		s.Unmanaged[0], s.Unmanaged[1] = 30*network.Mbit, 30*network.Mbit
		for nodes, n := s.file.Nodes(), int(seed); len(nodes) > 0; {
			s.wait(time.Duration(seed) * 100 * time.Millisecond)
			i := n % len(nodes)
			check(t, s.Start(nodes[i]))
			n, nodes = n/len(nodes), slices.Delete(nodes, i, i+1)
		}
		s.expect(time.Second, 20, 40, 40)
	}
}

func TestBucketsNeverOverloadALink(t *testing.T) {
	for seed := range uint64(20) {
		p := plan(t, twoLinks)
		w := sim.NewWorld(p, sim.Conditions{Seed: seed, Loss: 0.1, Jitter: 20 * time.Millisecond, Reorder: 0.2, Cold: seed%2 == 0})
		check(t, w.Start(p.File.Nodes()...))
		check(t, w.Run(10*time.Second, nil))
		if w.Overload > 1e-9 || math.Abs(float64(w.Rates[0]/network.Mbit)-30) > 0.1 {
			t.Errorf("seed %d: overload %g, rates %v", seed, w.Overload, w.Rates)
		}
	}
}

func TestUnmanagedLoadComesOffTheCapacity(t *testing.T) {
	s := play(t, twoLinks)
	s.Unmanaged[0], s.Unmanaged[1] = 45*network.Mbit, 45*network.Mbit
	s.expect(300*time.Millisecond, 15, 30, 30)
	s.Unmanaged[0], s.Unmanaged[1] = network.Gbit, network.Gbit
	s.expect(300*time.Millisecond, 3, 6, 6) // The least share.
	clear(s.Unmanaged)
	s.expect(400*time.Millisecond, 30, 60, 60)
}

func TestRoundsSlowDownAtRest(t *testing.T) {
	s := play(t, twoLinks)
	round, messages := s.Round, s.Messages
	s.wait(10 * time.Second)
	// Three pairs of nodes share a link, and each has a message either way.
	// Every two seconds it also has a observation, and every second each node a beacon.
	if rounds := int64(s.Round - round); rounds > 26 || s.Messages-messages > 6*(rounds+1)+3*5+4*10 {
		t.Errorf("%d rounds and %d messages in 10 s", rounds, s.Messages-messages)
	}
}

func TestLosingALinksAgent(t *testing.T) {
	s := play(t, twoLinks)
	s.Unmanaged[0], s.Unmanaged[1] = 45*network.Mbit, 45*network.Mbit
	s.wait(time.Second)
	s.Kill("r1")
	// The others go on without it: long is held by east alone, and left is safe.
	s.expect(peers.Lease+300*time.Millisecond, 22.5, 60, 22.5)
	s.limitedBy("h2", 0, rounds.ByFallback)
	if missing := s.Node("h1").Trouble().Missing; !slices.Equal(missing, []string{"r1"}) {
		t.Errorf("h1 misses %v", missing)
	}
	check(t, s.Start("r1"))
	s.expect(time.Second, 15, 30, 30)
	s.limitedBy("h2", 0, "west")
}

func TestADeadNodesTrafficIsUnmanaged(t *testing.T) {
	s := play(t, twoLinks)
	s.Kill("h1")
	s.expect(0, 30, 60, 60)
	if got := s.Node("r1").Link(0).Unmanaged; math.Abs(float64(got/network.Mbit)-30) > 0.5 {
		t.Errorf("unmanaged load %v, want the dead node's 30 Mbit/s", got)
	}
	s.Offered[0] = 0
	s.expect(400*time.Millisecond, 0, 90, 90)
}

func TestPartitions(t *testing.T) {
	for name, cut := range map[string]func(from, to string) bool{
		"whole bus":     func(_, _ string) bool { return true },
		"h2 hears none": func(_, to string) bool { return to == "h2" },
		"none hear h2":  func(from, _ string) bool { return from == "h2" },
	} {
		t.Run(name, func(t *testing.T) {
			s := play(t, twoLinks)
			s.Unmanaged[0], s.Unmanaged[1] = 15*network.Mbit, 15*network.Mbit
			s.expect(time.Second, 25, 50, 50)
			s.Cut = cut
			s.wait(peers.Lease)
			if name == "whole bus" {
				s.expect(time.Second, 30, 60, 45) // Node r2 still has its own price.
			} else {
				s.expect(time.Second, 15, 60, 60)
			}
			s.limitedBy("h2", 0, rounds.ByFallback)
			s.Cut = nil
			s.expect(time.Second, 25, 50, 50)
		})
	}
}

func TestGoodbyeSparesTheWait(t *testing.T) {
	s := play(t, twoLinks)
	s.Node("r1").Leave()
	s.Kill("r1")
	s.wait(10 * time.Millisecond)
	s.limitedBy("h2", 0, rounds.ByFallback)
}

func TestBoundsAndWhatLimits(t *testing.T) {
	s := play(t, `
headroom: 0%
links: [{name: wan, node: a, interface: eth0, capacity: 100mbit}]
flows:
  - {name: capped, node: a, path: [wan], max: 10mbit}
  - {name: assured, node: a, path: [wan], min: 70mbit}
  - {name: rest, node: a, path: [wan]}
  - {name: local, node: a, path: [], max: 5mbit}
`)
	s.expect(0, 10, 70, 20, 5)
	for i, want := range []string{rounds.ByMax, "wan", "wan", rounds.ByMax} {
		s.limitedBy("a", i, want)
	}
}

func TestMinimumsMayFillALink(t *testing.T) {
	s := play(t, `
headroom: 0%
links: [{name: wan, node: a, interface: eth0, capacity: 100mbit}]
flows: [{name: all, node: a, path: [wan], min: 100mbit}, {name: none, node: a, path: [wan]}]
`)
	s.expect(0, 100)
	if s.Rates[1] > 10*1514*8 {
		t.Errorf("the flow without a minimum has %v", s.Rates[1])
	}
}

func TestRoundTripLeavesOutTheRests(t *testing.T) {
	s := stage(t, twoLinks, sim.Conditions{Delay: 20 * time.Millisecond})
	check(t, s.Start(s.file.Nodes()...))
	s.wait(10 * time.Second)
	if far, own := s.Node("h1").RoundTrip(0), s.Node("r2").RoundTrip(0); far.Round(time.Millisecond) != 40*time.Millisecond || own > time.Millisecond {
		t.Errorf("%v to another node and %v to itself", far, own)
	}
}

func TestDigestIsTheSameInEveryRelease(t *testing.T) {
	text := strings.Replace(twoLinks, "path: [west]", "path: [west], match: {dst: 192.0.2.0/24, dst_port: 80}", 1)
	if got := plan(t, text).Digest; got != 0x1596ba99 {
		t.Errorf("the digest is %#x", got)
	}
}
