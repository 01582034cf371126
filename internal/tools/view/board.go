// Package view shows a live network to people: as tables, on a full screen, and as
// the reasons for one flow's rate. It knows only the network file and what agents
// publish to observers.
package view

import (
	"context"
	"slices"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/network"
)

const (
	// SilentAfter is four missed reports, and just over the agents' own lease.
	SilentAfter = 2 * time.Second
	// historyLength is in reports, of which there are two a second.
	historyLength = 20
	// maxUnknownNames is few enough to list whole, since their number is not known.
	maxUnknownNames = namesShown
)

// Board keeps the latest report of every flow, link and node in a network file.
// What it holds is safe to print, and its size depends on the file alone.
type Board struct {
	state Snapshot
	// unheard counts the entries that have had no report.
	unheard int
	// judged counts the links whose queues have had enough reports.
	judged int
	// waitUntil is until when such an entry is awaited, and not yet silent.
	waitUntil time.Time
}

// NewBoard starts to listen at now. The digest is the file's, as agents work it out.
func NewBoard(file *network.File, digest string, now time.Time) *Board {
	s := Snapshot{
		file: file, digest: digest,
		flowIndex: map[string]int{}, linkIndex: map[string]int{}, nodeIndex: map[string]int{},
	}
	for i := range file.Flows {
		spec := &file.Flows[i]
		f := flow{spec: spec, FlowStatus: bus.FlowStatus{Name: spec.Name, Node: spec.Node}}
		for _, l := range spec.Path {
			f.Path = append(f.Path, file.Links[l].Name)
		}
		s.flows, s.flowIndex[spec.Name] = append(s.flows, f), i
	}
	for i, spec := range file.Links {
		status := bus.LinkStatus{Name: spec.Name, Node: spec.Node, Capacity: float64(spec.Capacity)}
		s.links, s.linkIndex[spec.Name] = append(s.links, link{LinkStatus: status, spec: &file.Links[i]}), i
	}
	for i, name := range file.Nodes() {
		s.nodes, s.nodeIndex[name] = append(s.nodes, node{NodeStatus: bus.NodeStatus{Name: name}}), i
	}
	return &Board{state: s, unheard: len(s.flows) + len(s.links) + len(s.nodes), waitUntil: now.Add(SilentAfter)}
}

// record takes a report that arrived at now. The time inside it is the sender's,
// and counts for nothing.
func (b *Board) record(status bus.Status, now time.Time) {
	s := &b.state
	s.lastHeard = now
	switch r := status.(type) {
	case bus.FlowStatus:
		if i, known := b.find(s.flowIndex, "flow", r.Name, now); known {
			f := &s.flows[i]
			f.FlowStatus = s.cleanFlow(r)
			f.history.add(f.Measured)
			b.markHeard(&f.liveness, now)
		}
	case bus.LinkStatus:
		if i, known := b.find(s.linkIndex, "link", r.Name, now); known {
			l := &s.links[i]
			l.LinkStatus = cleanLink(r)
			l.followRoot(now)
			b.markHeard(&l.liveness, now)
		}
	case bus.NodeStatus:
		if i, known := b.find(s.nodeIndex, "node", r.Name, now); known {
			s.nodes[i].NodeStatus = cleanNode(r)
			b.markHeard(&s.nodes[i].liveness, now)
		}
	}
}

// find notes the first few names that the file lacks.
func (b *Board) find(index map[string]int, kind, name string, now time.Time) (int, bool) {
	i, known := index[name]
	if !known {
		s := &b.state
		if now.Sub(s.unknownHeard) > SilentAfter {
			s.unknownNames = nil
		}
		s.unknownHeard = now
		if label := kind + " " + clean(name, maxName); len(s.unknownNames) < maxUnknownNames && !slices.Contains(s.unknownNames, label) {
			s.unknownNames = append(s.unknownNames, label)
		}
	}
	return i, known
}

func (b *Board) markHeard(h *liveness, now time.Time) {
	if h.heard.IsZero() {
		b.unheard--
	}
	h.heard = now
}

// settled reports whether every entry has had a report, and every long queue in a
// root qdisc has either drained or stood.
func (b *Board) settled() bool {
	// Going on from where the last call stopped keeps the cost of a report constant.
	links := b.state.links
	for b.unheard == 0 && b.judged < len(links) && !links[b.judged].undecided() {
		b.judged++
	}
	return b.unheard == 0 && b.judged == len(links)
}

// Gather records reports until it has enough of every entry, or the limit has passed.
// Whatever has had none by then is silent.
func (b *Board) Gather(ctx context.Context, statuses <-chan bus.Status, limit time.Duration) (*Snapshot, error) {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	for waiting := true; waiting && !b.settled(); {
		select {
		case status, open := <-statuses:
			waiting = open
			if open {
				b.record(status, time.Now())
			}
		case <-timer.C:
			waiting = false
		case <-ctx.Done():
			waiting = false
		}
	}
	b.waitUntil = time.Time{}
	return b.at(time.Now()), ctx.Err()
}

// at judges what is live at a moment. Later reports do not change the result.
func (b *Board) at(now time.Time) *Snapshot {
	s := b.state
	s.now, s.flows, s.links, s.nodes = now, slices.Clone(s.flows), slices.Clone(s.links), slices.Clone(s.nodes)
	s.unknownNames = slices.Clone(s.unknownNames)
	if now.Sub(s.unknownHeard) > SilentAfter {
		s.unknownNames = nil
	}
	judge := func(h *liveness) {
		switch {
		case h.heard.IsZero() && now.Before(b.waitUntil):
			h.presence = awaited
		case h.heard.IsZero() || now.Sub(h.heard) > SilentAfter:
			h.presence = silent
		default:
			h.presence = live
		}
	}
	for i := range s.nodes {
		n := &s.nodes[i]
		judge(&n.liveness)
		if n.State == "stopped" {
			n.presence = stopped
		}
	}
	judgeOn := func(name string, h *liveness) {
		judge(h)
		switch owner := s.node(name); {
		case owner.presence == stopped && !h.heard.After(owner.heard):
			h.presence = stopped
		// A node's own report comes last, so it outlives the others by a moment.
		case owner.presence == live && h.presence == silent && owner.heard.Sub(h.heard) > SilentAfter/2:
			h.presence = unreported
		}
	}
	for i := range s.flows {
		judgeOn(s.flows[i].Node, &s.flows[i].liveness)
	}
	for i := range s.links {
		judgeOn(s.links[i].Node, &s.links[i].liveness)
	}
	return &s
}
