package paths

import (
	"testing"

	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

func plan(t *testing.T, text string) *planner.Plan {
	t.Helper()
	file, err := network.Parse("test.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	p, err := planner.NewPlan(file, solver.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return p
}

const threeLinks = `
links:
  - {name: x, node: r, interface: e0, capacity: 100mbit}
  - {name: y, node: r, interface: e1, capacity: 100mbit}
  - {name: z, node: r, interface: e2, capacity: 100mbit}
flows: [{name: idle, node: h}, {name: split, node: h}, {name: whole, node: h}]
`

var announced = []wire.Route{
	{Flow: wire.IDOf("split"), Hops: []wire.Hop{{Link: "x", Share: 0.25}, {Link: "z", Share: 1}}},
	{Flow: wire.IDOf("whole"), Hops: []wire.Hop{{Link: "y", Share: 1}}},
}

func tableOf(t *testing.T, text string) *Table {
	var table Table
	table.Configure(plan(t, text).Catalog)
	table.setAnnounced("h", announced)
	return &table
}

// The first is what the first release makes of these routes.
func TestDigestsAreTheSameInEveryRelease(t *testing.T) {
	table := tableOf(t, threeLinks)
	for revision, want := range map[wire.Revision]uint32{wire.First: 0xbe499d93, wire.PathsByName: 0x0daad185} {
		if got := table.Digest(revision); got != want {
			t.Errorf("revision %d has the digest %#x, want %#x", revision, got, want)
		}
	}
}

func TestNodesWithOtherFilesHaveTheSameDigest(t *testing.T) {
	want := tableOf(t, threeLinks).Digest(wire.PathsByName)
	for name, text := range map[string]string{
		"reordered": `
links:
  - {name: z, node: r, interface: e2, capacity: 100mbit}
  - {name: x, node: r, interface: e0, capacity: 100mbit}
  - {name: y, node: r, interface: e1, capacity: 100mbit}
flows: [{name: whole, node: h}, {name: new, node: h}, {name: split, node: h}]`,
		"without a flow and a link": `
links: [{name: x, node: r, interface: e0, capacity: 100mbit}]
flows: [{name: split, node: h}]`,
	} {
		table := tableOf(t, text)
		table.setAnnounced("h", announced)
		if got := table.Digest(wire.PathsByName); got != want {
			t.Errorf("%s: the digest is %#x, want %#x", name, got, want)
		}
		table.setAnnounced("h", []wire.Route{{Flow: wire.IDOf("split")}, {Flow: wire.IDOf("whole")}})
		if got := table.Digest(wire.PathsByName); got != 0 {
			t.Errorf("%s: with all routes withdrawn, the digest is %#x", name, got)
		}
	}
}

// Otherwise the node would never ask for the hop that it now has a place for.
func TestAReloadDisagreesOnWhatItCouldNotKeep(t *testing.T) {
	table := tableOf(t, "links: [{name: x, node: r, interface: e0, capacity: 100mbit}]\nflows: [{name: split, node: h}]")
	before := table.Digest(wire.PathsByName)
	table.Configure(plan(t, threeLinks).Catalog)
	routing := table.Routing()
	if share := routing.Route(routing.Flow(wire.IDOf("split"))).ShareOn(routing.Link("x")); share != 0.25 || table.Digest(wire.PathsByName) == before {
		t.Errorf("the flow has a share of %v on the link that it kept, and the digest is %#x", share, before)
	}
}

func TestUnknownFlowsTakeBoundedMemory(t *testing.T) {
	table := tableOf(t, threeLinks)
	for id := range wire.FlowID(2 * mostUnknown) {
		table.setAnnounced("h", []wire.Route{{Flow: id, Hops: announced[1].Hops}})
	}
	if len(table.unknownHops) != mostUnknown {
		t.Errorf("it holds %d", len(table.unknownHops))
	}
}
