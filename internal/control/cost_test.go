package control_test

import (
	"runtime"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

func TestGarbageDoesNotGrowWithFlows(t *testing.T) {
	sampled := func(s shape) *sim.World {
		scene := s.stage(t)
		scene.Noisy = true
		return scene.settle().World
	}
	for name, world := range map[string]func(shape) *sim.World{
		"rounds":                    func(s shape) *sim.World { return roundsAlone(t, s) },
		"samples on declared paths": sampled,
		"samples on learned paths":  func(s shape) *sim.World { s.learned = true; return sampled(s) },
	} {
		few := spend(t, world(shape{hosts: 1, routers: 1, flows: 40}), 15*time.Second)
		many := spend(t, world(shape{hosts: 1, routers: 1, flows: 500}), 15*time.Second)
		if many.allocations > 1.2*few.allocations || many.bytes > 1.2*few.bytes {
			t.Errorf("%s: %.0f allocations of %.0f bytes with 40 flows, and %.0f of %.0f with 500",
				name, few.allocations, few.bytes, many.allocations, many.bytes)
		}
	}
}

// sharing counts the roles in which one node has something to tell another: its flows
// cross the other's links, or the reverse.
func (s shape) sharing(file *network.File) map[[2]string]int {
	pairs := map[[2]string]bool{}
	for i, flow := range file.Flows {
		host, router := s.path(i)
		for _, owner := range []string{file.Links[host].Node, file.Links[router].Node} {
			if owner != flow.Node {
				pairs[[2]string{flow.Node, owner}] = true
			}
		}
	}
	both := map[[2]string]int{}
	for pair := range pairs {
		both[pair]++
		both[[2]string{pair[1], pair[0]}]++
	}
	return both
}

// In a ring, a node shares links with its two neighbours only.
func TestNodesTalkOnlyToThoseWithWhichTheyShareALink(t *testing.T) {
	const while = 20 * time.Second
	for _, shape := range []shape{
		{hosts: 12, routers: 12, mesh: true, flows: 12},
		{hosts: 12, routers: 12, mesh: true, flows: 12, learned: true},
		{hosts: 12, routers: 12, mesh: true, flows: 12, learned: true, more: "method: fgm"},
		{hosts: 2, routers: 2, flows: 8, learned: true},
		{hosts: 2, routers: 2, flows: 200, learned: true},
	} {
		s := shape.stage(t)
		s.Unmanaged[shape.hosts] = network.Mbit
		got, sharing := s.settle().tally(while), shape.sharing(s.file)
		for pair, messages := range got.pairs {
			// A message for each role in each round, and one spot check.
			want := sharing[pair] * (got.rounds + 2)
			if pair[0] == pair[1] {
				want = int(while / time.Second) // Its beacons.
			}
			if messages > want {
				t.Errorf("%+v: %s sent %s %d messages in %d rounds, want at most %d", shape, pair[0], pair[1], messages, got.rounds, want)
			}
		}
	}
}

func TestMessagesNameOnlyTheReceiversLinksAndFlows(t *testing.T) {
	shape := shape{hosts: 3, routers: 3, mesh: true, flows: 12, learned: true}
	s := shape.stage(t)
	owner, crosses, flowsNode := map[string]string{}, map[[2]string]bool{}, map[wire.FlowID]string{}
	for _, link := range s.file.Links {
		owner[link.Name] = link.Node
	}
	for i, flow := range s.file.Flows {
		flowsNode[wire.IDOf(flow.Name)] = flow.Node
		for link := range s.Routes[i] {
			crosses[[2]string{flow.Node, s.file.Links[link].Name}] = true
		}
	}
	named := map[wire.Kind]bool{}
	s.OnMessage = func(from, to string, m *wire.Message, _ int) {
		concerns := func(ok bool) {
			named[m.Kind] = true
			if !ok {
				t.Fatalf("%s sent %s %+v", from, to, m)
			}
		}
		for _, q := range m.Quotes {
			concerns(crosses[[2]string{to, q.Link}])
		}
		for _, d := range m.Demands {
			concerns(owner[d.Link] == to)
		}
		for _, observation := range m.Observations {
			for _, seen := range observation.Flows {
				concerns(flowsNode[seen.Flow] == to)
			}
		}
	}
	s.settle()
	if len(named) != 3 {
		t.Errorf("only messages of kinds %v named anything", named)
	}
}

func TestNoiseLeavesTheRoundsAtRest(t *testing.T) {
	for _, shape := range []shape{{hosts: 10, routers: 1, flows: 100}, {hosts: 1, routers: 10, flows: 100, learned: true}} {
		s := shape.stage(t)
		s.stir()
		got := s.settle().tally(20 * time.Second)
		if most := max(busiest(got.sent), busiest(got.received)); most > 100e3 {
			t.Errorf("%+v: an agent has %.0f bit/s of control traffic, in %d rounds", shape, most, got.rounds)
		}
		// Resting must not cost the links their use.
		for link := shape.hosts; link < len(s.file.Links); link++ {
			load := s.Unmanaged[link]
			for flow, route := range s.Routes {
				load += s.Sent(s.Fluid, flow) * network.Rate(route[link])
			}
			if use := load / s.file.Links[link].Capacity; use < 0.95 || use > 1 {
				t.Errorf("%+v: link %d is used to %.3f", shape, link, float64(use))
			}
		}
	}
}

// heap is the bytes that are in use.
func heap() float64 {
	var memory runtime.MemStats
	runtime.GC()
	runtime.GC() // The first only empties the pools.
	runtime.ReadMemStats(&memory)
	return float64(memory.HeapAlloc)
}

// Every node holds the whole file, and the plan that indexes it. That is the one part of its
// state that may grow, and by no more than a fixed size for each flow and link.
func TestANodesStateDoesNotGrowWithTheNetwork(t *testing.T) {
	const mostPerEntry = 200
	// In the ring, these are h10 and all with which it shares a link.
	running := []string{"h7", "h8", "h9", "h10", "h11", "h12", "h13"}
	state := func(nodes int) float64 {
		shape := shape{hosts: nodes, routers: nodes, mesh: true, flows: 3 * nodes}
		s := shape.stage(t)
		s.stir()
		before := heap()
		p, err := planner.NewPlan(s.file, solver.Options{})
		check(t, err)
		if each := (heap() - before) / float64(len(p.Flows)+len(p.Links)); each > mostPerEntry {
			t.Errorf("among %d nodes, the plan takes %.0f bytes for each flow and link", nodes, each)
		}
		check(t, s.Start(running...))
		s.wait(4 * time.Second)
		if node := s.Node("h10"); node.Fallbacks() > 0 || node.Link(0).Reported == 0 || node.Link(0).Unmanaged == 0 {
			t.Fatalf("the node has %d fallbacks, and its link %+v", node.Fallbacks(), node.Link(0))
		}
		before = heap()
		for _, name := range running {
			s.Kill(name)
		}
		s.wait(2 * time.Second) // Their alarms go too.
		size := (before - heap()) / float64(len(running))
		runtime.KeepAlive(s)
		runtime.KeepAlive(p)
		return size
	}
	if small, large := state(30), state(600); small < 1000 || large > 1.2*small {
		t.Errorf("beside the plan, a node takes %.0f bytes among 30, and %.0f among 600", small, large)
	}
}
