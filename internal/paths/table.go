package paths

import (
	"encoding/binary"
	"hash/fnv"
	"math"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/wire"
)

// Table has the learned routes of all nodes' flows, and digests by which two nodes can
// tell whether they know the same. A digest is the XOR of those of the routes.
type Table struct {
	routing            *catalog.Routing
	byPosition, byName uint32
	// unknownHops has the digest of the announced hops of each flow for which this node's file
	// has no place. They are part of byName, so that a node with another file can agree.
	unknownHops map[catalog.FlowID]uint32
}

// Configure takes up a version of the file, in which flows and links keep their routes by name.
func (t *Table) Configure(c *catalog.Catalog) {
	earlier := t.routing
	*t = Table{routing: c.Declared(), unknownHops: map[catalog.FlowID]uint32{}}
	if earlier == nil {
		return
	}
	routes := map[catalog.FlowID]catalog.Route{}
	for i := range earlier.Flows {
		was := &earlier.Flows[i]
		if flow := c.Flow(was.ID); flow != nil && flow.LearnsPath() {
			routes[flow.ID], _ = t.resolve(flow.ID, hopsOf(earlier, earlier.Route(was)))
		}
	}
	t.set(routes)
}

// Routing has the routes as they are now.
func (t *Table) Routing() *catalog.Routing { return t.routing }

// Digest is the one for a message of a revision.
func (t *Table) Digest(revision wire.Revision) uint32 {
	if revision >= wire.PathsByName {
		return t.byName
	}
	return t.byPosition
}

// set returns the flows whose routes differ from what they were.
func (t *Table) set(routes map[catalog.FlowID]catalog.Route) (changed []*catalog.Flow) {
	for id, route := range routes {
		flow := t.routing.Flow(id)
		was := t.routing.Route(flow)
		if route.Equal(was) {
			delete(routes, id)
			continue
		}
		t.byPosition ^= digestByPosition(flow, was) ^ digestByPosition(flow, route)
		t.byName ^= digestByName(id, hopsOf(t.routing, was)...) ^ digestByName(id, hopsOf(t.routing, route)...)
		changed = append(changed, flow)
	}
	t.routing = t.routing.With(routes)
	return changed
}

// setAnnounced is set for the routes that a node has announced. It can speak only for its own flows.
func (t *Table) setAnnounced(from string, announced []wire.Route) []*catalog.Flow {
	routes := map[catalog.FlowID]catalog.Route{}
	for _, r := range announced {
		var unknownHops uint32
		if flow := t.routing.Flow(r.Flow); flow != nil && flow.Node == from && flow.LearnsPath() {
			routes[r.Flow], unknownHops = t.resolve(r.Flow, r.Hops)
		} else {
			unknownHops = digestByName(r.Flow, r.Hops...)
		}
		t.forget(r.Flow)
		if unknownHops != 0 && len(t.unknownHops) < mostUnknown {
			t.unknownHops[r.Flow], t.byName = unknownHops, t.byName^unknownHops
		}
	}
	return t.set(routes)
}

func (t *Table) forget(id catalog.FlowID) {
	t.byName ^= t.unknownHops[id]
	delete(t.unknownHops, id)
}

// forgetUnknownHops is for when all routes are about to be repeated. Nothing else would show
// that a flow which this node's file lacks has gone from the others' too.
func (t *Table) forgetUnknownHops() {
	for id := range t.unknownHops {
		t.forget(id)
	}
}

// resolve makes a route of the hops that make sense for a learned path in this file, and a
// digest of the others.
func (t *Table) resolve(id catalog.FlowID, hops []wire.Hop) (route catalog.Route, unknownHops uint32) {
	for _, hop := range hops {
		if link := t.routing.Link(hop.Link); link != nil && !link.IsBudget() && hop.Share >= leastShare && hop.Share <= 1 {
			route = route.With(link, hop.Share)
		} else {
			unknownHops ^= digestByName(id, hop)
		}
	}
	return route, unknownHops
}

// hopsOf gives a route by the names of its links.
func hopsOf(r *catalog.Routing, route catalog.Route) []wire.Hop {
	hops := make([]wire.Hop, len(route.Links))
	for i, link := range route.Links {
		hops[i] = wire.Hop{Link: r.Links[link].Name, Share: route.ShareAt(i)}
	}
	return hops
}

// The two digests are part of the protocol: other releases work out the same.

func digestByPosition(flow *catalog.Flow, route catalog.Route) uint32 {
	if len(route.Links) == 0 {
		return 0
	}
	data := binary.AppendUvarint(nil, uint64(flow.Position))
	for i, link := range route.Links {
		data = binary.AppendUvarint(binary.AppendUvarint(data, uint64(link)), math.Float64bits(route.ShareAt(i)))
	}
	return hash(data)
}

func digestByName(id catalog.FlowID, hops ...wire.Hop) (digest uint32) {
	for _, hop := range hops {
		// The ID comes last, to spread a difference between two links' names over all bits.
		data := binary.BigEndian.AppendUint64([]byte(hop.Link), math.Float64bits(hop.Share))
		digest ^= hash(binary.BigEndian.AppendUint64(data, uint64(id)))
	}
	return digest
}

func hash(data []byte) uint32 {
	h := fnv.New32a()
	_, _ = h.Write(data)
	return h.Sum32()
}
