package control_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

// restart loses what the agent says first, since its bus is not up yet.
func (s scene) restart(node string, then func()) {
	s.Cut = func(from, to string) bool { return from == node || to == node }
	check(s, s.Start(node))
	if then != nil {
		then()
	}
	s.wait(10 * time.Millisecond)
	s.Cut = nil
}

func TestAConflictEndsWhenTheFlowReturnsToItsPath(t *testing.T) {
	for late := range 4 {
		s := play(t, twoLinks)
		s.Routes[1] = nil
		s.wait(6*time.Second + time.Duration(late)*500*time.Millisecond)
		if got := s.Node("h2").Trouble().Conflicts; len(got) != 1 {
			t.Fatalf("off its path, the conflicts are %q", got)
		}
		s.Routes[1] = map[int]float64{0: 1}
		s.wait(3 * time.Second)
		if got := s.Node("h2").Trouble().Conflicts; len(got) > 0 {
			t.Errorf("at %v, back on its path: %q", s.Now, got)
		}
	}
}

// Node h2 shares no link with h1, and hears nothing of it but its announcements.
func TestAnAnnouncementIsNoDisagreement(t *testing.T) {
	s := stage(t, `
links:
  - {name: upper, node: r1, interface: eth0, capacity: 40mbit}
  - {name: lower, node: r1, interface: eth1, capacity: 40mbit}
  - {name: far, node: r2, interface: eth0, capacity: 40mbit}
flows: [{name: roams, node: h1}, {name: stays, node: h2, path: [far]}]
`, sim.Conditions{Delay: time.Millisecond})
	s.Routes[0] = map[int]float64{0: 1}
	s.settle()
	announced := 0
	s.OnMessage = func(from, _ string, m *wire.Message, _ int) {
		if m.Kind != wire.Routes {
			return
		}
		announced++
		if m.Ask {
			t.Fatalf("at %v %s asks for all paths, though no message was lost", s.Now, from)
		}
	}
	for move := range 6 {
		s.Routes[0] = map[int]float64{1 - move%2: 1}
		s.wait(2 * time.Second)
	}
	if announced == 0 {
		t.Error("no path was announced")
	}
}

func TestAMissedPathIsAskedForWhileFilesDiffer(t *testing.T) {
	s := stage(t, diamond, sim.Conditions{Delay: time.Millisecond})
	s.Routes[0] = map[int]float64{0: 1}
	s.settle()
	s.restart("h2", func() { check(t, s.Reload(plan(t, diamond+"least_share: 20%"), "h2")) })
	s.wait(3 * time.Second)
	s.Cut = func(_, _ string) bool { return true }
	s.expect(peers.Lease, 20, 20)
}

// The declared flow keeps the node's place on the link, and at its cautious rate the
// other is too small to show in the total.
func TestANodeThatRestartsWithinItsLeaseIsToldItsPaths(t *testing.T) {
	for late := range 10 {
		s := stage(t, `
links: [{name: wan, node: r, interface: eth0, capacity: 100mbit}]
flows: [{name: small, node: h}, {name: large, node: h, path: [wan], weight: 50}]
`, sim.Conditions{Delay: time.Millisecond})
		s.Routes[0] = map[int]float64{0: 1}
		s.settle().wait(time.Duration(late) * 50 * time.Millisecond)
		s.restart("h", nil)
		check(t, s.Run(3*time.Second, func() bool {
			if s.Rates[0] > 100*network.Mbit {
				t.Fatalf("at %v the flow has %v, as if it crossed no link", s.Now, s.Rates[0])
			}
			return false
		}))
		if got := s.Node("h").Flow(0).Path; !slices.Equal(got, []string{"wan"}) {
			t.Errorf("the path is %v", got)
		}
	}
}

// A link's step under fgm comes from the paths that its node knows, and a report can
// be there before the paths that it is about.
func TestFGMOnLearnedPaths(t *testing.T) {
	for _, flows := range []int{6, 90} {
		s := shape{hosts: 3, routers: 3, flows: flows, learned: true, more: "method: fgm\nheadroom: 0%"}.stage(t)
		want := slices.Repeat([]float64{10}, flows)
		if flows == 6 { // One of the routers has none.
			want = slices.Repeat([]float64{20.0 / 3}, flows)
		}
		s.settle().expect(0, want...)
		s.restart("r0", nil)
		check(t, s.Run(3*time.Second, func() bool {
			if least := slices.Min(s.Rates); least < network.Mbit {
				t.Fatalf("of %d flows, one has %v at %v", flows, least, s.Now)
			}
			return false
		}))
		s.expect(2*time.Second, want...)
	}
}

func TestPathsHealAndRoundsRestAfterAnyFaults(t *testing.T) {
	const flows, hosts = 6, 3
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 1))
		shape := shape{hosts: hosts, routers: 3, flows: flows, learned: true, mesh: seed%2 == 0}
		if seed%3 == 2 {
			shape.more = "method: fgm"
		}
		s := shape.stage(t).settle()
		calm, nodes := s.Conditions, s.file.Nodes()
		s.Conditions.Loss, s.Conditions.Reorder, s.Conditions.Repeat = 0.3, 0.1, 0.05
		for range 12 {
			node, flow := nodes[random.IntN(len(nodes))], random.IntN(flows)
			switch random.IntN(7) {
			case 0:
				s.restart(node, nil)
			case 1:
				check(t, s.Reload(plan(t, shape.text()), node))
			case 2:
				s.Cut = func(from, to string) bool { return from == node || to == node }
			case 3:
				s.Cut = nil
			case 4:
				s.Offered[flow] = greedy - s.Offered[flow]
			default:
				s.Routes[flow] = map[int]float64{flow % hosts: 1, hosts + random.IntN(3): 1}
			}
			s.wait(time.Duration(random.IntN(1500)) * time.Millisecond)
		}
		s.Cut, s.Conditions, s.Offered = nil, calm, slices.Repeat([]network.Rate{greedy}, flows)
		s.wait(14 * time.Second)
		for flow, route := range s.Routes {
			var want []string
			for _, link := range slices.Sorted(maps.Keys(route)) {
				want = append(want, s.file.Links[link].Name)
			}
			if got := s.Node(s.file.Flows[flow].Node).Flow(flow / hosts); !slices.Equal(got.Path, want) || got.Shares != nil {
				t.Errorf("seed %d: flow %d has %+v, want the path %v", seed, flow, got, want)
			}
		}
		digests := map[wire.Revision]map[uint32]bool{wire.First: {}, wire.Current: {}}
		s.OnMessage = func(from, _ string, m *wire.Message, _ int) {
			if m.Kind == wire.Routes || m.FastRounds > 0 {
				t.Fatalf("seed %d: %s is not at rest, and sends %+v", seed, from, m)
			}
			if m.Kind != wire.Beacon {
				digests[m.Revision()][m.PathsDigest] = true
			}
		}
		s.wait(6 * time.Second)
		if len(digests[wire.Current]) != 1 || len(digests[wire.First]) > 1 {
			t.Errorf("seed %d: the nodes know different paths: %v", seed, digests)
		}
	}
}
