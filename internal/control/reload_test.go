package control_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

// The later file has every link and flow in another place, and two idle flows more.
const (
	earlierFile = `
headroom: 0%
links:
  - {name: east, node: r2, interface: eth0, capacity: 90mbit}
  - {name: west, node: r1, interface: eth0, capacity: 90mbit}
flows:
  - {name: light, node: h2}
  - {name: right, node: r2, path: [east]}
  - {name: left, node: h2, path: [west]}
  - {name: long, node: h1}
`
	laterFile = `
headroom: 0%
links:
  - {name: west, node: r1, interface: eth0, capacity: 90mbit}
  - {name: east, node: r2, interface: eth0, capacity: 90mbit}
flows:
  - {name: added, node: h2, path: [west, east]}
  - {name: long, node: h1}
  - {name: left, node: h2, path: [west]}
  - {name: right, node: r2, path: [east]}
  - {name: light, node: h2}
  - {name: roams, node: h1}
`
)

// stageEarlier has settled on the earlier file. Its lists follow the later one.
func stageEarlier(t *testing.T, method string) scene {
	s := stage(t, laterFile+method, sim.Conditions{Delay: 200 * time.Microsecond})
	s.Offered[0], s.Offered[4], s.Offered[5] = 0, 15*network.Mbit, 0
	s.Routes[1], s.Routes[4], s.Routes[5] = map[int]float64{0: 1, 1: 1}, map[int]float64{0: 1, 1: 1}, map[int]float64{0: 1}
	check(t, s.Start(s.file.Nodes()...))
	check(t, s.Reload(plan(t, earlierFile+method), s.file.Nodes()...))
	s.expect(10*time.Second, 0, 24.95, 49.9, 49.9, 15)
	return s
}

func TestAddingAndReorderingFlowsDisturbsNoOther(t *testing.T) {
	// Mirror's averages are only so precise for a moment after any restart.
	for method, tolerance := range map[string]float64{"method: scaled": 0.02, "method: fgm": 0.02, "method: mirror\ncoordinator: r1": 0.1} {
		t.Run(method, func(t *testing.T) {
			s := stageEarlier(t, method)
			for _, node := range s.file.Nodes() {
				check(t, s.Reload(plan(t, laterFile+method), node))
				worst := 0.0
				check(t, s.Run(2*time.Second, func() bool {
					for flow, want := range map[int]float64{1: 24.95, 2: 49.9, 3: 49.9, 4: 15} {
						worst = max(worst, math.Abs(float64(s.Sent(s.Fluid, flow)/network.Mbit)/want-1))
					}
					return false
				}))
				if worst > tolerance {
					t.Errorf("after the reload of %s, a flow was %.1f%% off", node, 100*worst)
				}
			}
			s.Offered[0] = greedy
			s.expect(5*time.Second, 18.7, 18.7, 37.4, 37.4, 15)
		})
	}
}

func TestNodesAgreeOnPathsWhileTheirFilesDiffer(t *testing.T) {
	for _, reloaded := range [][]string{{"h1"}, {"r1"}, {"h1", "r1"}, {"h2", "r2"}} {
		s := stageEarlier(t, "")
		check(t, s.Reload(plan(t, laterFile), reloaded...))
		if slices.Equal(reloaded, []string{"h1", "r1"}) {
			s.Offered[5] = network.Mbit // The other two hear of a path for a flow that they lack.
		}
		s.wait(8 * time.Second)
		s.OnMessage = func(from, _ string, m *wire.Message, _ int) {
			if m.Kind == wire.Routes {
				t.Fatalf("with the later file on %v, %s still sends %+v", reloaded, from, m)
			}
		}
		s.wait(20 * time.Second)
		if got := s.Node("h1").Flow(0).Path; len(got) != 2 {
			t.Errorf("with the later file on %v, the long flow's path is %v", reloaded, got)
		}
	}
}

func TestNodesOfBothRevisionsAgreeOnPaths(t *testing.T) {
	for _, first := range []string{"h1", "h2", "r1"} {
		s := stage(t, diamond, sim.Conditions{Delay: time.Millisecond})
		s.Revisions, s.Routes[0] = map[string]wire.Revision{first: wire.First}, map[int]float64{0: 1}
		s.settle()
		for _, revision := range []wire.Revision{wire.Current, wire.First} {
			seen := map[wire.Revision]bool{}
			s.OnMessage = func(from, to string, m *wire.Message, _ int) {
				if from == first || to == first {
					seen[m.Revision()] = true
				}
				if m.Kind == wire.Routes || m.Revision() > s.Revisions[first] && (from == first || to == first) {
					t.Fatalf("with %s of revision %d, %s sends %s %+v", first, s.Revisions[first], from, to, m)
				}
			}
			s.expect(10*time.Second, 20, 20)
			if !seen[s.Revisions[first]] {
				t.Errorf("%s is of revision %d, and its messages of %v", first, s.Revisions[first], seen)
			}
			s.OnMessage, s.Revisions[first] = nil, revision
			check(t, s.Start(first))
			s.wait(7 * time.Second)
		}
	}
}

func TestSolvesOfTheWholeNetworkRunInTheBackground(t *testing.T) {
	for _, method := range []string{"", "method: fgm"} {
		s := stage(t, strings.Replace(diamond, "[upper]", "[upper], weight: 3", 1)+method, sim.Conditions{SolveTime: 2 * time.Second})
		s.Routes[0], s.Unmanaged[0] = map[int]float64{0: 1}, 20*network.Mbit
		s.settle().expect(0, 5, 15)
		if (s.Solves > 0) != (method != "") {
			t.Errorf("%q: %d solves, with no safe rate needed", method, s.Solves)
		}
		// Until the safe rates are there, no flow may guess that they are higher.
		s.Kill("r1")
		s.holds(peers.Lease+time.Second, 5, 15)
		s.expect(time.Second, 10, 30)
	}
}

// In this file the busy flow's safe rate is a tenth of what it has while the other is idle.
const busyFile = `
headroom: 0%
links:
  - {name: west, node: r1, interface: eth0, capacity: 90mbit}
  - {name: east, node: r2, interface: eth0, capacity: 90mbit}
flows:
  - {name: busy, node: h1, path: [west]}
  - {name: idle, node: h1, path: [west], weight: 9}
  - {name: near, node: h1, path: []}
  - {name: far, node: r2, path: [east]}
`

// holds checks at every event of a while that the flows send these Mbit/s.
func (s scene) holds(while time.Duration, mbit ...float64) {
	s.Helper()
	check(s, s.Run(while, func() bool { check(s, s.sends(mbit...)); return false }))
}

func TestNamingANodeThatDoesNotRunDisturbsNoOther(t *testing.T) {
	for _, change := range [][2]string{{"r2, path: [east]", "r2, path: [west]"}, {"path: []", "path: [east]"}} {
		for tenths := range 4 {
			s := stage(t, busyFile, sim.Conditions{Delay: time.Millisecond})
			clear(s.Offered[1:])
			check(t, s.Start("h1", "r1"))
			s.wait(5*time.Second + time.Duration(tenths)*100*time.Millisecond)
			check(t, s.Reload(plan(t, strings.Replace(busyFile, change[0], change[1], 1)), "h1", "r1"))
			s.holds(3*time.Second, 90)
			if missing := slices.Concat(s.Node("h1").Trouble().Missing, s.Node("r1").Trouble().Missing); !slices.Equal(missing, []string{"r2"}) {
				t.Errorf("with %q, the nodes miss %v", change[1], missing)
			}
		}
	}
}

func TestSlowRoundsAreNoStall(t *testing.T) {
	s := stage(t, busyFile, sim.Conditions{Delay: 520 * time.Millisecond})
	clear(s.Offered[1:])
	s.settle().wait(30 * time.Second)
	s.holds(30*time.Second, 90)
}

// Two nodes that each reach the server over a satellite are 1.2 s apart, there and back.
func TestLeasesOutlastARestAndALongRoundTrip(t *testing.T) {
	for _, delay := range []int{300, 560, 600, 700} {
		s := stage(t, busyFile, sim.Conditions{Delay: time.Duration(delay) * time.Millisecond, Jitter: 10 * time.Millisecond})
		clear(s.Offered[1:])
		s.settle().wait(time.Minute)
		s.holds(30*time.Second, 90)
	}
}

func TestStalledRoundsCapFlowsAndAreReported(t *testing.T) {
	s := stage(t, strings.Replace(busyFile, "r2, path: [east]", "r2, path: [west]", 1), sim.Conditions{Delay: time.Millisecond})
	clear(s.Offered[1:])
	s.settle()
	s.Offered[3] = network.Mbit
	// Among fast rounds, the pause is a whole lease.
	round := s.Round
	check(t, s.Run(time.Second, func() bool { return s.Round == round+2 }))
	s.Kill("r2")
	check(t, s.Run(peers.Lease, func() bool { return s.Node("h1").Trouble().Stalled }))
	if !s.Node("h1").Trouble().Stalled || s.Rates[0] > 9*network.Mbit {
		t.Errorf("the flow has %v, and its node %+v", s.Rates[0], s.Node("h1").Trouble())
	}
	s.expect(time.Second, 89)
}

func TestAFlowKeepsItsLearnedPathOnAnotherNode(t *testing.T) {
	s := stage(t, diamond+"  - {name: other, node: h1, path: [lower]}", sim.Conditions{Delay: time.Millisecond})
	s.Routes[0] = map[int]float64{0: 1}
	s.settle()
	moved := strings.Replace(diamond, "roams, node: h1", "roams, node: h2", 1) + "  - {name: other, node: h1, path: [lower]}"
	check(t, s.Reload(plan(t, moved), s.file.Nodes()...))
	check(t, s.Run(3*time.Second, func() bool {
		if s.Rates[0] > 40*network.Mbit {
			t.Fatalf("at %v the flow has %v, as if it crossed no link", s.Now, s.Rates[0])
		}
		return false
	}))
	s.expect(0, 20, 20)
}

func TestMirrorStartsAfreshAfterARealChange(t *testing.T) {
	const text = `
method: mirror
coordinator: r
headroom: 0%
links: [{name: wan, node: r, interface: eth0, capacity: 90mbit}]
flows: [{name: a, node: h1, path: [wan]}, {name: b, node: h2, path: [wan], weight: 1}]
`
	s := play(t, strings.Replace(text, "weight: 1", "weight: 1000", 1))
	s.wait(5 * time.Second)
	check(t, s.Reload(plan(t, text), s.file.Nodes()...))
	s.wait(200 * time.Millisecond)
	if s.Rates[0] < 40*network.Mbit {
		t.Errorf("the flows have %v", s.Rates)
	}
}
