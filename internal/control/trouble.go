package control

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// Trouble is what is wrong, as far as the protocol can tell. Lists are sorted.
type Trouble struct {
	// Missing has the nodes that this one needs and does not hear from.
	Missing []string
	// Stalled says that rounds have stopped, though this node hears the owners of its links.
	Stalled bool
	// Duplicate says that another agent runs under this node's name, and Silent that
	// this one has left the network to it.
	Duplicate, Silent bool
	// OtherFile has the nodes that hold another version of the network file.
	OtherFile []string
	// Overbooked has the links that cannot carry the minimums of their flows.
	Overbooked []string
	// Conflicts says which flows' traffic contradicts their paths, and how.
	Conflicts []string
	// Escapes says where packets of a node's flows cross a link without having passed their buckets.
	Escapes []string
}

// Trouble looks for problems.
func (n *Node) Trouble() Trouble {
	maps.DeleteFunc(n.otherFileUntil, func(_ string, until time.Duration) bool { return n.now >= until })
	t := Trouble{
		Stalled: n.allocator.Stalled(), Duplicate: n.duplicate.Found(n.now), Silent: n.duplicate.Silent(n.now),
		OtherFile: slices.Collect(maps.Keys(n.otherFileUntil)), Overbooked: n.pricer.Overbooked(),
	}
	for _, p := range slices.Concat(n.allocator.Peers(), n.method.Required(), n.pricer.Required()) {
		if !p.Live() {
			t.Missing = append(t.Missing, p.Name)
		}
	}
	for _, flow := range n.planner.Plan().FlowsOf(n.config.Name) {
		if conflict := n.learner.Conflict(flow.ID, n.now); conflict != "" {
			t.Conflicts = append(t.Conflicts, fmt.Sprintf("flow %s %s", flow.Name, conflict))
		}
	}
	for _, e := range n.escapes.Check(n.links.All, n.now) {
		t.Escapes = append(t.Escapes, fmt.Sprintf("link %s carries %v that match the flows of node %s, which sends %v of them there", e.Link, e.Measured, e.Node, e.Sent))
	}
	for _, list := range []*[]string{&t.Missing, &t.OtherFile, &t.Overbooked, &t.Conflicts, &t.Escapes} {
		slices.Sort(*list)
		*list = slices.Compact(*list)
	}
	return t
}
