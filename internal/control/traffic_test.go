package control_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/network"
)

const greedy = 10 * network.Gbit

func TestUnusedRateGoesToOthersAndComesBack(t *testing.T) {
	s := play(t, strings.Replace(twoLinks, "[west, east]", "[west, east], min: 40mbit", 1))
	s.expect(0, 40, 50, 50)
	s.Offered[0] = 0
	s.expect(250*time.Millisecond, 0, 90, 90)
	s.limitedBy("h1", 0, rounds.ByDemand)
	if s.Rates[0] < 40*network.Mbit {
		t.Errorf("the idle flow's bucket is %v, under its minimum", s.Rates[0])
	}
	s.Offered[0] = 10 * network.Mbit
	s.expect(400*time.Millisecond, 10, 80, 80)
	s.limitedBy("h1", 0, rounds.ByDemand)
	s.Offered[0] = greedy
	s.expect(600*time.Millisecond, 40, 50, 50)
}

func TestFlowJustUnderItsShare(t *testing.T) {
	s := play(t, twoLinks)
	s.Offered[1], s.Offered[2] = 54*network.Mbit, 54*network.Mbit
	s.expect(time.Second, 35.5, 54, 54)
}

func TestOverloadIsPaidBack(t *testing.T) {
	s := play(t, twoLinks)
	s.Offered[1] = 0
	s.wait(time.Second)
	s.Offered[1] = greedy
	var backlog float64
	for range 100 {
		s.wait(10 * time.Millisecond)
		backlog = max(0, backlog+0.01*float64((s.Sent(s.Fluid, 0)+s.Sent(s.Fluid, 1))/(90*network.Mbit)-1))
	}
	if backlog > 0.02 {
		t.Errorf("a second after a flow started, the link has a queue of %.3f s", backlog)
	}
}

const diamond = `
headroom: 0%
links:
  - {name: upper, node: r1, interface: eth0, capacity: 40mbit}
  - {name: lower, node: r2, interface: eth0, capacity: 60mbit}
flows:
  - {name: roams, node: h1}
  - {name: stays, node: h2, path: [upper]}
`

func TestLearnsAndFollowsPaths(t *testing.T) {
	s := stage(t, diamond, sim.Conditions{Delay: time.Millisecond})
	s.Routes[0] = map[int]float64{0: 1}
	check(t, s.Start(s.file.Nodes()...))
	s.expect(500*time.Millisecond, 20, 20)
	path := func(want ...string) {
		t.Helper()
		if got := s.Node("h1").Flow(0).Path; !slices.Equal(got, want) {
			t.Errorf("path %v, want %v", got, want)
		}
	}
	path("upper")

	s.Routes[0] = map[int]float64{1: 1}
	s.expect(1500*time.Millisecond, 60, 40)
	path("lower")

	s.Routes[0] = map[int]float64{0: 0.25, 1: 0.75}
	s.expect(3*time.Second, 80, 20)
	path("upper", "lower")

	s.Offered[0] = 0
	s.expect(time.Second, 0, 40)
	path("upper", "lower") // Silence says nothing of the route.

	s.Offered[0], s.Routes[0] = 500*network.Mbit, nil
	s.expect(2*time.Second, 500, 40)
	path()
}

func TestSafeRatesUseOtherNodesLearnedPaths(t *testing.T) {
	s := stage(t, diamond, sim.Conditions{})
	s.Routes[0] = map[int]float64{0: 1}
	check(t, s.Start(s.file.Nodes()...))
	s.wait(time.Second)
	s.Cut = func(_, _ string) bool { return true }
	s.expect(peers.Lease, 20, 20)
}

func TestContradictedPathsAreReported(t *testing.T) {
	s := play(t, twoLinks)
	conflicts := func(want ...string) {
		t.Helper()
		s.wait(6 * time.Second)
		if got := s.Node("h2").Trouble().Conflicts; !slices.Equal(got, want) {
			t.Errorf("conflicts %q, want %q", got, want)
		}
	}
	conflicts()
	s.Routes[1] = nil
	conflicts("flow left does not cross link west, which is on its path")
	s.Routes[1] = map[int]float64{0: 1, 1: 0.2}
	conflicts("flow left crosses link east, which is not on its path")
	s.Routes[1] = map[int]float64{0: 1}
	conflicts()
}

func TestBudgetHoldsWithoutANode(t *testing.T) {
	s := play(t, `
headroom: 0%
links: [{name: total, node: r, capacity: 60mbit}]
flows: [{name: a, node: h1, path: [total]}, {name: b, node: h2, path: [total], weight: 2}]
`)
	s.expect(0, 20, 40)
	s.Offered[1] = 0
	s.expect(250*time.Millisecond, 60, 0)
	s.Offered[1] = greedy
	s.expect(250*time.Millisecond, 20, 40)
	s.Kill("h2")
	s.expect(0, 20, 40)
}

func TestReloadNodeByNode(t *testing.T) {
	s := play(t, twoLinks)
	next := plan(t, strings.NewReplacer("90mbit", "60mbit", "[west, east]", "[west, east], weight: 2").Replace(twoLinks))
	check(t, s.Reload(next, "r1"))
	s.wait(time.Second)
	if load := s.Loads[0]; load > 60.01*network.Mbit {
		t.Errorf("west carries %v, over the capacity in its owner's file", load)
	}
	if got := s.Node("h1").Trouble().OtherFile; !slices.Equal(got, []string{"r1"}) {
		t.Errorf("h1 sees another file on %v", got)
	}
	check(t, s.Reload(next, "h1", "h2", "r2"))
	s.expect(250*time.Millisecond, 30, 30, 30)
	if got := s.Node("h1").Trouble().OtherFile; len(got) > 0 {
		t.Errorf("h1 still sees another file on %v", got)
	}
}

func TestReloadLeavesRatesAlone(t *testing.T) {
	s := play(t, twoLinks)
	price := s.Node("r1").Link(0).Price
	check(t, s.Reload(plan(t, twoLinks+"least_share: 20%"), s.file.Nodes()...))
	check(t, s.Run(time.Second, func() bool {
		check(t, s.sends(30, 60, 60))
		if now := s.Node("r1").Link(0).Price; now < 0.99*price || now > 1.01*price {
			t.Fatalf("the price went from %v to %v", price, now)
		}
		return false
	}))
}

func TestThePapersMethods(t *testing.T) {
	for _, method := range []string{"method: fgm", "method: mirror\ncoordinator: r1"} {
		t.Run(method, func(t *testing.T) {
			s := stage(t, twoLinks+method, sim.Conditions{Delay: 200 * time.Microsecond, Loss: 0.01, Cold: true})
			check(t, s.Start(s.file.Nodes()...))
			s.expect(10*time.Second, 30, 60, 60)
			if s.Overload > 1e-9 {
				t.Errorf("the buckets overloaded a link by %g", s.Overload)
			}
			if price := s.Node("r2").Link(0).Price * 60; price < 0.8 || price > 1.2 {
				t.Errorf("the price is %.2f times the optimal one", price)
			}
			s.Unmanaged[0], s.Unmanaged[1] = 45*network.Mbit, 45*network.Mbit
			s.expect(10*time.Second, 15, 30, 30)
			s.Offered[0] = 0
			s.expect(10*time.Second, 0, 45, 45)
			s.Offered[0] = greedy
			clear(s.Unmanaged)
			s.Kill("r1")
			s.expect(10*time.Second, 30, 60, 60)
			s.limitedBy("h1", 0, rounds.ByFallback)
			check(t, s.Start("r1"))
			s.expect(10*time.Second, 30, 60, 60)
			s.limitedBy("h2", 0, "west")
		})
	}
}

func TestSwitchingMethods(t *testing.T) {
	s := play(t, twoLinks)
	s.Unmanaged[0], s.Unmanaged[1] = 45*network.Mbit, 45*network.Mbit
	for _, method := range []string{"method: mirror\ncoordinator: h1", "method: fgm", "method: scaled"} {
		for _, node := range s.file.Nodes() {
			check(t, s.Reload(plan(t, twoLinks+method), node))
			s.wait(700 * time.Millisecond)
		}
		s.expect(10*time.Second, 15, 30, 30)
	}
}

func TestEveryMethodWithManyIdleFlows(t *testing.T) {
	for _, method := range []string{"", "method: fgm", "method: mirror\ncoordinator: r1"} {
		text := twoLinks
		for i := range 100 {
			text += fmt.Sprintf("  - {name: idle%d, node: h2, path: [west]}\n", i)
		}
		s := stage(t, text+method, sim.Conditions{Delay: 200 * time.Microsecond})
		clear(s.Offered)
		check(t, s.Start(s.file.Nodes()...))
		s.wait(2 * time.Second)
		s.Offered[1] = greedy
		s.expect(time.Second, 0, 90)
		s.Offered[0], s.Offered[2] = greedy, greedy
		s.expect(10*time.Second, 30, 60, 60)
	}
}

func TestFlowThatIsPricedOutKeepsATrickle(t *testing.T) {
	const text = `
headroom: 0%
links: [{name: wan, node: a, interface: eth0, capacity: 100mbit}]
flows:
  - {name: low, node: a, path: [wan], utility: {type: linear}}
  - {name: high, node: a, path: [wan], utility: {type: linear}, weight: 2}
`
	play(t, text).expect(0, 0.12, 100)
}

func TestFGMDropsAPriceThatAReloadMadeAbsurd(t *testing.T) {
	const text = `
method: fgm
headroom: 0%
links: [{name: wan, node: a, interface: eth0, capacity: 20mbit}]
flows: [{name: only, node: b, path: [wan], utility: {type: quadratic, a: 30, c: 1}}]
`
	s := play(t, text)
	check(t, s.Reload(plan(t, strings.Replace(text, "quadratic, a: 30, c: 1", "linear", 1)), "a", "b"))
	s.expect(500*time.Millisecond, 20)
	s.limitedBy("b", 0, "wan")
}

func TestAMissedPathIsAskedFor(t *testing.T) {
	s := stage(t, diamond, sim.Conditions{})
	s.Offered[0], s.Routes[0] = 0, map[int]float64{0: 1}
	s.settle()
	s.Offered[0], s.Cut = greedy, func(from, to string) bool { return from == "h1" && to == "h2" }
	s.wait(500 * time.Millisecond)
	s.Cut = nil
	s.wait(3 * time.Second)
	s.Cut = func(_, _ string) bool { return true }
	s.expect(peers.Lease, 20, 20)
}

func TestARestartedNodeLearnsItsPathsAgain(t *testing.T) {
	s := stage(t, diamond, sim.Conditions{Delay: time.Millisecond})
	s.Routes[0] = map[int]float64{0: 1}
	s.settle()
	// The bus is not up yet when an agent first speaks.
	s.Cut = func(from, _ string) bool { return from == "h1" }
	check(t, s.Start("h1"))
	s.wait(100 * time.Millisecond)
	s.Cut = nil
	check(t, s.Run(3*time.Second, func() bool {
		if s.Rates[0] > 40*network.Mbit {
			t.Fatalf("at %v the flow has %v, as if it crossed no link", s.Now, s.Rates[0])
		}
		return false
	}))
	s.expect(0, 20, 20)
}

// The flow is too small a part of its node's traffic to show in the link's total.
func TestASmallFlowsPathIsCheckedToo(t *testing.T) {
	s := shape{hosts: 1, routers: 1, flows: 60}.stage(t)
	s.Offered[59] = 0
	s.settle()
	s.Offered[59], s.Routes[59] = 200*network.Kbit, map[int]float64{0: 1}
	s.wait(40 * time.Second)
	for range 10 {
		if got := s.Node("h0").Trouble().Conflicts; len(got) != 1 {
			t.Fatalf("at %v the conflicts are %q", s.Now, got)
		}
		s.wait(time.Second)
	}
}

// The centre's rate for a flow grows by factors, so it must not follow the demand
// of one that has just stopped down to nothing.
func TestMirrorLetsAFlowReturnPromptly(t *testing.T) {
	for seed := range uint64(8) {
		s := stage(t, twoLinks+"method: mirror\ncoordinator: r1", sim.Conditions{Seed: seed, Delay: 20 * time.Millisecond})
		check(t, s.Start(s.file.Nodes()...))
		s.wait(3*time.Second + time.Duration(seed)*70*time.Millisecond)
		s.Offered[1] = 0
		s.wait(2 * time.Second)
		s.Offered[1] = greedy
		s.wait(1500 * time.Millisecond)
		if got := s.Sent(s.Fluid, 1); got < 30*network.Mbit {
			t.Errorf("seed %d: 1.5 s after its return the flow sends %v, and its optimum is 60 Mbit/s", seed, got)
		}
	}
}
