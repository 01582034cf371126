package datapath

import (
	"slices"

	"github.com/fairway-net/fairway/internal/catalog"
)

// leftOut is the rank of a flow that a classifier does not have.
const leftOut = -1

// layout is what one attachment's classifier should be. It does not change.
type layout struct {
	catalog *catalog.Catalog
	// order has the flows as they are tried. It has other nodes' too, since any of them may
	// cross a link. rank gives each flow's place in it, by its position in the file.
	order []*catalog.Flow
	rank  []int
	// leaving has the node's flows that have an exit here, and watched those whose packets
	// should come here only from an exit above.
	leaving, watched []*flow
	// link is nil if none is counted here.
	link *link
	// needed is false if this is only one of several exits of its flows.
	needed bool
}

// layOut follows locate.
func (d *Datapath) layOut() {
	d.layouts = map[Attachment]*layout{}
	layoutOf := func(at Attachment) *layout {
		if d.layouts[at] == nil {
			d.layouts[at] = &layout{catalog: d.catalog}
		}
		return d.layouts[at]
	}
	links := map[Attachment]*catalog.Link{}
	for i, l := range d.links {
		if !l.IsBudget() {
			at := layoutOf(l.attachment)
			at.link, at.needed, links[l.attachment] = &d.links[i], true, l.Link
		}
	}
	for i := range d.flows {
		f := &d.flows[i]
		for _, e := range f.exits {
			l := layoutOf(e.attachment)
			l.leaving, l.needed = append(l.leaving, f), l.needed || len(f.exits) == 1
		}
	}
	for at, l := range d.layouts {
		// places has the position after which each flow is tried.
		places := make([]int, len(d.catalog.Flows))
		for position := range places {
			places[position] = position
		}
		d.placeOwnFlows(at, l, links[at], places)
		if links[at] != nil {
			d.placeOthersFlows(links[at], places)
		}
		l.arrange(places)
	}
}

// placeOwnFlows keeps a flow that names another interface from taking this one's packets.
//
// One whose own packets come this way next, as from a VLAN to its parent, keeps its place, so that
// no later flow shapes them again. Once it has been seen to take others, it goes after the flows
// that leave here. So does one whose declared path has this link.
func (d *Datapath) placeOwnFlows(at Attachment, l *layout, link *catalog.Link, places []int) {
	last := 0
	if len(l.leaving) > 0 {
		last = l.leaving[len(l.leaving)-1].Position
	}
	for i := range d.flows {
		switch f := &d.flows[i]; {
		case f.exit(at) != nil:
		case f.Interface == "":
			l.watched = append(l.watched, f)
		case f.exits[0].isAbove(at) && !slices.Contains(f.seenOn, at.Interface):
			if f.Position < last {
				l.watched = append(l.watched, f)
			}
		case f.exits[0].isAbove(at), link != nil && slices.Contains(f.Path, link.Position):
			places[f.Position] = max(f.Position, last)
		default:
			places[f.Position] = leftOut
		}
	}
}

// placeOthersFlows is for another node's flows that have the same packets on different
// interfaces. Only their declared paths can tell a link which of them it carries.
func (d *Datapath) placeOthersFlows(link *catalog.Link, places []int) {
	type source struct{ node, iface string }
	leadsHere, last := map[source]bool{}, map[string]int{}
	for _, f := range d.catalog.DeclaredOn(link) {
		leadsHere[source{f.Node, f.Interface}], last[f.Node] = true, f.Position
	}
	for _, f := range d.catalog.Flows {
		if f.Node != d.config.Node && f.Interface != "" && !f.LearnsPath() && !leadsHere[source{f.Node, f.Interface}] {
			places[f.Position] = max(f.Position, last[f.Node])
		}
	}
}

// arrange sets the order from each flow's place.
func (l *layout) arrange(places []int) {
	l.order, l.rank = make([]*catalog.Flow, 0, len(places)), slices.Repeat([]int{leftOut}, len(places))
	moved := map[int][]*catalog.Flow{}
	for position, place := range places {
		f := &l.catalog.Flows[position]
		if place == position {
			l.order = append(l.order, f)
		} else if place != leftOut {
			moved[place] = append(moved[place], f)
		}
		l.order = append(l.order, moved[position]...)
	}
	for i, f := range l.order {
		l.rank[f.Position] = i
	}
}
