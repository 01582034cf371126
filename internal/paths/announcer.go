package paths

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/wire"
)

// Announcer keeps all nodes agreed on the learned paths, from which each works out the
// safe rates. A path is announced once, when it changes. Every message has a digest
// of them all, so a node that has missed one differs from a neighbour, and then asks
// everyone to repeat theirs. While paths stay as they are, nothing is said.
type Announcer struct {
	endpoint *peers.Endpoint
	table    *Table
	// changed has the node's flows whose paths are yet to be announced.
	changed map[catalog.FlowID]bool
	// These time the announcing of changes, the repeating of all the node's paths, and the
	// asking for the others'.
	announce, repeat, ask throttle
	// mismatched is a node whose digest has differed from this one's since mismatchedAt.
	mismatched   string
	mismatchedAt time.Duration
}

// throttle times an action that must not be taken too often.
type throttle struct{ due, earliest time.Duration }

func (t *throttle) request(now time.Duration) { t.due = max(now, t.earliest) }

// NewAnnouncer is for a start or a reload, after which the node may lack paths, and others
// may hold some that it has forgotten. So it begins by asking.
func NewAnnouncer(endpoint *peers.Endpoint, table *Table, now time.Duration) *Announcer {
	idle := throttle{due: peers.Never}
	a := &Announcer{endpoint: endpoint, table: table, changed: map[catalog.FlowID]bool{}, announce: idle, repeat: idle, ask: idle}
	if table.routing.HasLearnedPaths() {
		a.ask.request(now)
	}
	return a
}

// Announce takes one of the node's flows whose route has changed.
func (a *Announcer) Announce(flow *catalog.Flow, now time.Duration) {
	a.changed[flow.ID] = true
	a.announce.request(now)
}

// Receive takes another node's announcement, and returns the flows whose routes it has
// changed in the table.
func (a *Announcer) Receive(from string, m *wire.Message, now time.Duration) []*catalog.Flow {
	if m.Ask && a.table.routing.LearnsPaths(a.endpoint.Name) {
		a.repeat.request(now)
	}
	return a.table.setAnnounced(from, m.Routes)
}

// Compare takes note of whether the sender of any message knows the same paths.
func (a *Announcer) Compare(from string, m *wire.Message, now time.Duration) {
	routing := a.table.routing
	switch {
	case m.Revision() < wire.PathsByName && m.Boot.Revision() >= wire.PathsByName && m.FileDigest != routing.Digest:
		// Positions in another file mean nothing, and this sender has a better digest.
	case m.PathsDigest == a.table.Digest(m.Revision()) || !routing.HasLearnedPaths():
		if from == a.mismatched {
			a.mismatched = ""
		}
	case a.mismatched == "" || now > a.mismatchedAt+repeatGap:
		a.mismatched, a.mismatchedAt = from, now
	case from == a.mismatched && now >= a.mismatchedAt+mismatchLasts && now >= a.ask.earliest:
		a.mismatched, a.ask = "", throttle{due: now, earliest: now + repeatGap}
	}
}

// Advance sends what is due, and returns when to call it next.
func (a *Announcer) Advance(now time.Duration) time.Duration {
	own := a.table.routing.FlowsOf(a.endpoint.Name)
	switch {
	case now >= a.ask.due:
		a.table.forgetUnknownHops()
		a.post(own, true)
		a.ask.due, a.repeat.due = peers.Never, peers.Never
	case now >= a.repeat.due:
		a.post(own, false)
		a.repeat = throttle{due: peers.Never, earliest: now + repeatGap}
	case now >= a.announce.due:
		a.post(slices.DeleteFunc(slices.Clone(own), func(f *catalog.Flow) bool { return !a.changed[f.ID] }), false)
		clear(a.changed)
		a.announce = throttle{due: peers.Never, earliest: now + announceGap}
	}
	return min(a.announce.due, a.repeat.due)
}

func (a *Announcer) post(flows []*catalog.Flow, ask bool) {
	var routes []wire.Route
	for _, flow := range flows {
		if flow.LearnsPath() {
			routes = append(routes, wire.Route{Flow: flow.ID, Hops: hopsOf(a.table.routing, a.table.routing.Route(flow))})
		}
	}
	for len(routes) > 0 || ask {
		part := min(len(routes), mostRoutes)
		a.endpoint.Post(wire.Everyone, wire.Message{Kind: wire.Routes, Ask: ask, Routes: routes[:part]})
		routes, ask = routes[part:], false
	}
}
