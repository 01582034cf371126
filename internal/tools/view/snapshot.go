package view

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/network"
)

// Snapshot is a network at one moment, in the order of its file.
type Snapshot struct {
	file   *network.File
	digest string
	flows  []flow
	links  []link
	nodes  []node

	flowIndex, linkIndex, nodeIndex map[string]int

	now, lastHeard time.Time
	// unknownNames are a few of the entries that agents report and the file lacks.
	unknownNames []string
	unknownHeard time.Time
}

// presence says whether an entry's figures are current, and if not, why.
type presence string

const (
	live    presence = "live"
	awaited presence = "waiting"
	silent  presence = "SILENT"
	stopped presence = "STOPPED"
	// unreported is a flow or link that its live node says nothing about.
	unreported presence = "UNREPORTED"
)

// liveness is when an entry was last reported, and what follows from that.
type liveness struct {
	// heard is when the latest report arrived here, or zero.
	heard    time.Time
	presence presence
}

// Until their first report, entries have what the file says of them.
type (
	flow struct {
		bus.FlowStatus
		liveness
		spec    *network.Flow
		history history
	}
	link struct {
		bus.LinkStatus
		liveness
		// spec is nil if the file lacks the link.
		spec *network.Link
		// longSince is from when its root qdisc has had a long queue in every report, or zero.
		longSince time.Time
	}
	node struct {
		bus.NodeStatus
		liveness
	}
)

// history is a flow's latest measured rates, the newest last.
type history struct {
	rates [historyLength]float32
	count int
}

func (h *history) add(rate float64) {
	copy(h.rates[:], h.rates[1:])
	h.rates[historyLength-1], h.count = float32(rate), min(h.count+1, historyLength)
}

// Heard reports whether any agent of the network has said anything.
func (s *Snapshot) Heard() bool { return !s.lastHeard.IsZero() }

// node is silent if the file lacks it.
func (s *Snapshot) node(name string) *node {
	if i, known := s.nodeIndex[name]; known {
		return &s.nodes[i]
	}
	return &node{bus.NodeStatus{Name: name}, liveness{presence: silent}}
}

// link is silent if the file lacks it.
func (s *Snapshot) link(name string) *link {
	if i, known := s.linkIndex[name]; known {
		return &s.links[i]
	}
	return &link{LinkStatus: bus.LinkStatus{Name: name}, liveness: liveness{presence: silent}}
}

func (s *Snapshot) differs(n *node) bool { return n.presence == live && n.File != s.digest }

func (f *flow) inFallback() bool { return f.presence == live && f.LimitedBy == rounds.ByFallback }

// borrows reports whether the flow may rightly send more than its rate.
func (f *flow) borrows() bool { return f.presence == live && f.Ceiling > f.Rate }

// share is the fraction of the flow that crosses a link.
func (f *flow) share(name string) float64 {
	switch at := slices.Index(f.Path, name); {
	case at < 0:
		return 0
	case f.Shares != nil:
		return f.Shares[at]
	}
	return 1
}

func (l *link) used() float64 { return l.Load / max(l.Capacity, 1) }
