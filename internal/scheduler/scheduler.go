// Package scheduler works out the classes by which the kernel shares a link among flows, packet
// by packet. It has no clock and no I/O.
//
// A class has a guarantee, and borrows what the others leave in proportion to its quantum. Both
// follow from the file and from the link's own counters, so a scheduler goes on when no other node
// is heard. The link's price only refines them where utilities or minimums differ. What other links have
// to say reaches it as less traffic, since sources hold flows to what those allow.
//
// A flow's packets wait here and not at its source, so the scheduler also tells who wants more:
//
//	Unhindered ───────────── takes all that its class may send, and waits ─► Backlogged
//	Backlogged ───────────── goes on offering far more than that ──────────► Overflowing
//	Backlogged, Overflowing ─ leaves some of it unused ────────────────────► Unhindered
package scheduler

import (
	"math"
	"reflect"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// Class is what the kernel should have for a flow.
type Class struct {
	Guarantee network.Rate
	// Ceiling is 0 if the class may borrow all of the link.
	Ceiling network.Rate
	// Quantum is in full frames.
	Quantum float64
	// Paced says that other flows keep the link busy, so that a burst would only queue there.
	Paced bool
	// Usual and RoundTrip size its queue.
	Usual     network.Rate
	RoundTrip time.Duration
}

// Sources is what the link's node knows of the nodes that flows come from.
type Sources interface {
	// RoundTrip is 0 if it is unknown.
	RoundTrip(node string) time.Duration
	// Ceiling is the rate of the flow's bucket, if that is known, and otherwise more than any link's.
	Ceiling(*catalog.Flow) network.Rate
}

// Scheduler is one link's. The zero value must be configured before use.
type Scheduler struct {
	// Rate is what the classes may send together.
	Rate network.Rate
	// Classes follows [catalog.Catalog.Schedulable].
	Classes []Class

	link    *catalog.Link
	members []member
	// active has the members that have lately sent.
	active []*member
	// queued is the latest sample's list of the flows that have classes in the kernel.
	queued []*catalog.Flow
	// states is by node.
	states    map[string]wire.FlowStates
	toTell    []string
	bypassing estimate.RateMeter

	// leastPrice is that at which the lightest flow alone would fill the link. A lower one, as when all
	// flows are held elsewhere, would not tell their weights apart.
	leastPrice float64
	// scale is the frames in the least quantum.
	scale float64
	// outdated says that the classes must be worked out again, and reset that this goes for all.
	outdated, reset bool
	sharedAt        time.Duration
}

// member is a flow that may have a class.
type member struct {
	*catalog.Flow
	class *Class
	model solver.Flow
	// limit is the most that can come to its class, and share what it would get if it were backlogged now.
	limit, guarantee, share network.Rate

	// bypasses says that others have classes and it has none, and seen that it has ever come to its class.
	bypasses, seen bool
	detector       backlogDetector
	// latest is its part of the sample being taken.
	latest sample.Flow
	// usage is a mean over about a horizon.
	usage network.Rate
	// activeUntil is 0 once it is not among the active.
	activeUntil time.Duration
	queue       queueSizer
}

// Configure takes up a version of the file. Flows that it had before go on where they were.
func (s *Scheduler) Configure(c *catalog.Catalog, link *catalog.Link) {
	earlier := map[catalog.FlowID]member{}
	for _, m := range s.members {
		earlier[m.ID] = m
	}
	flows := c.Schedulable(link)
	s.link, s.members, s.Classes, s.active = link, make([]member, len(flows)), make([]Class, len(flows)), nil
	for i, flow := range flows {
		m := &s.members[i]
		*m = earlier[flow.ID]
		m.seen = m.seen && reflect.DeepEqual(m.Match, flow.Match)
		m.Flow, m.class, m.model = flow, &s.Classes[i], model.Flow(flow.Flow, []int{0})
		if m.activeUntil != 0 {
			s.active = append(s.active, m)
		}
	}
	if len(flows) > 0 {
		s.leastPrice = s.findLeastPrice()
	}
	if s.Rate == 0 || s.Rate > link.Usable {
		s.Rate = link.Usable
	}
	if s.IsInForce() {
		s.setQueued(flows) // Until a sample says otherwise.
	} else {
		s.setQueued(nil)
	}
}

// setQueued takes the flows that have classes in the kernel, in the file's order.
func (s *Scheduler) setQueued(flows []*catalog.Flow) {
	s.queued, s.states, s.reset = flows, map[string]wire.FlowStates{}, true
	for i := range s.members {
		m := &s.members[i]
		m.bypasses = len(s.queued) > 0 && (len(flows) == 0 || flows[0] != m.Flow)
		if len(flows) > 0 && !m.bypasses {
			flows = flows[1:]
		} else {
			m.forget()
		}
		s.publish(m)
	}
	s.active = slices.DeleteFunc(s.active, func(m *member) bool { return m.activeUntil == 0 })
}

// publish brings up to date what the flow's node is told. A flow in transit that has never come may
// be one that this node cannot recognise, so until then its source must go on holding it.
func (s *Scheduler) publish(m *member) {
	state, states := m.detector.state, s.states[m.Node]
	if m.bypasses || !m.seen && m.Node != s.link.Node {
		state = wire.Bypassing
	}
	if states.Of(m.Index) == state {
		return
	}
	s.states[m.Node] = states.With(m.Index, state)
	if !slices.Contains(s.toTell, m.Node) {
		s.toTell = append(s.toTell, m.Node)
	}
}

// IsInForce reports whether the kernel has the classes.
func (s *Scheduler) IsInForce() bool { return len(s.queued) > 0 }

// States are those of a node's flows. They hold until the next call of Observe or Configure.
func (s *Scheduler) States(node string) wire.FlowStates { return s.states[node] }

// Bypassing is the load on the link that has no class.
func (s *Scheduler) Bypassing() network.Rate { return s.bypassing.Rate() }

// Observe takes a sample of the link. It reports whether other flows have classes now, and otherwise
// lists the nodes whose flows' states have changed. The list holds until the next call.
func (s *Scheduler) Observe(link *sample.Link, elapsed, now time.Duration) (rearranged bool, toTell []string) {
	s.toTell = s.toTell[:0]
	if len(link.Scheduled) != len(s.queued) || s.IsInForce() && &link.Scheduled[0] != &s.queued[0] {
		if rearranged = !slices.Equal(link.Scheduled, s.queued); rearranged {
			s.setQueued(link.Scheduled)
		}
		s.queued = link.Scheduled
	}
	if !s.IsInForce() || elapsed <= 0 {
		return rearranged, nil
	}
	s.bypassing.Add(link.Unmatched+s.takeCrossings(link.Flows, now), elapsed)
	level := s.level(elapsed)
	s.active = slices.DeleteFunc(s.active, func(m *member) bool {
		before, seen := m.detector.state, m.seen
		m.observe(level, s.link.Usable, elapsed, now)
		if m.detector.state != before || !seen {
			s.outdated = true
			s.publish(m)
		}
		return m.activeUntil == 0
	})
	return rearranged, s.toTell
}

// takeCrossings returns the bytes of the flows without a class.
func (s *Scheduler) takeCrossings(crossings []sample.Crossing, now time.Duration) (bypassing uint64) {
	next := 0
	for _, c := range crossings {
		// Samples tend to follow the file's order, which spares the search.
		found := next < len(s.members) && s.members[next].Flow == c.Flow
		if !found {
			next, found = slices.BinarySearchFunc(s.members, c.Flow.Position, func(m member, position int) int { return m.Position - position })
		}
		if !found || s.members[next].bypasses {
			bypassing += c.Bytes
			continue
		}
		m := &s.members[next]
		next++
		if m.activeUntil == 0 {
			s.active, s.outdated = append(s.active, m), true
		}
		m.latest, m.activeUntil = sample.Flow{Offered: c.Offered, Sent: c.Bytes, Waited: c.Waited}, now+activeLasts
	}
	return bypassing
}

// level is the rate that a class could have borrowed for each frame of its quantum, in the sample
// being taken. The backlogged classes show it, or else those that waited.
func (s *Scheduler) level(elapsed time.Duration) network.Rate {
	var backlogged, waiting struct{ borrowed, quanta network.Rate }
	spare := s.Rate
	for _, m := range s.active {
		sent, group := rateOf(m.latest.Sent, elapsed), &waiting
		spare -= sent
		switch {
		case m.class.Ceiling > 0:
			continue
		case m.detector.isBacklogged():
			group = &backlogged
		case m.latest.Waited == 0 || sent < m.class.Guarantee:
			continue
		}
		group.borrowed += sent - m.class.Guarantee
		group.quanta += network.Rate(m.class.Quantum)
	}
	if backlogged.quanta == 0 {
		backlogged = waiting
	}
	if backlogged.quanta == 0 {
		return s.Rate
	}
	return max(backlogged.borrowed+max(spare, 0), 0) / backlogged.quanta
}

func rateOf(bytes uint64, elapsed time.Duration) network.Rate {
	return network.Rate(8 * float64(bytes) / elapsed.Seconds())
}

func (m *member) observe(level, capacity network.Rate, elapsed, now time.Duration) {
	entitled := m.class.Guarantee + level*network.Rate(m.class.Quantum)
	if m.class.Ceiling > 0 {
		entitled = min(entitled, m.class.Ceiling)
	}
	m.detector.add(m.latest, float64(entitled)*elapsed.Seconds(), capacity, elapsed)
	m.queue.observe(m.detector.isBacklogged(), entitled, now)
	m.usage += (rateOf(m.latest.Sent, elapsed) - m.usage) * network.Rate(elapsed.Seconds()/(estimate.Horizon/2+elapsed).Seconds())
	m.latest, m.seen = sample.Flow{}, true
	if now >= m.activeUntil {
		m.forget()
	}
}

func (m *member) forget() { m.activeUntil, m.usage, m.detector = 0, 0, backlogDetector{} }

// Update takes what the link has for the classes and its price, and reports whether they or Rate
// have changed.
func (s *Scheduler) Update(rate network.Rate, price float64, sources Sources, now time.Duration) (changed bool) {
	if len(s.members) == 0 {
		return false
	}
	// Any shortfall against what the prices share out would all be borne by the lightest flows.
	if rate > s.Rate || rate < (1-estimate.SmallDrift)*s.Rate {
		s.outdated = s.outdated || math.Abs(float64(rate/s.Rate)-1) > estimate.SmallDrift
		s.Rate, changed = rate, true
	}
	age := now - s.sharedAt
	if due := s.outdated || len(s.active) > 0 && age >= refreshEvery; s.reset || due && age >= max(leastPause, costPerFlow*time.Duration(len(s.members))) {
		changed = s.setClasses(price, sources, now) || changed
		s.outdated, s.reset, s.sharedAt = false, false, now
	}
	return changed
}
