package rounds

import (
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// owner is a node that prices links on the allocator's paths.
type owner struct {
	peers.Peer
	hops []*hop
	// These are from its latest prices, which first came at pricedAt.
	pricedAt       time.Duration
	round, counted uint64
	fastRounds     uint8
}

// hop is a link as its flows know it.
type hop struct {
	name   string
	index  int // Among the allocator's hops.
	owner  *owner
	usable network.Rate
	// isBudget and schedulesAll are as in the file.
	isBudget, schedulesAll bool
	// quote and growth are the latest heard, and refused says that the owner left them out.
	quote   solver.Quote
	growth  float64
	refused bool
	// room, scheduling and states came with them.
	room       network.Rate
	scheduling wire.Scheduling
	states     wire.FlowStates
	// claimed sums the shares of the flows that its scheduler has, and contended says that one
	// of them is greedy. bypassed says that there are others.
	claimed             network.Rate
	contended, bypassed bool
	// addedAfter is the number of the node's last message that did not have the link.
	addedAfter uint64
	// granted, allowed and sent sum the flows' shares, buckets and usage.
	granted, allowed, sent network.Rate
	// These sum up the latest sample: how far the flows' demands have moved, and how many
	// turned greedy.
	drift        estimate.Drift
	turnedGreedy int
}

func (h *hop) priced() bool { return h.owner.Live() && !h.refused }

// withdrawal tells a pricer not to wait for this node, which has no flow on its links.
func withdrawal() wire.Message { return wire.Message{Kind: wire.Report} }

// Receive takes prices.
func (a *Allocator) Receive(from string, m *wire.Message, now time.Duration) {
	o := a.ownerOf[from]
	if o == nil {
		if m.Ask {
			a.endpoint.Answer(from, m, withdrawal(), now)
		}
		return
	}
	if news, _ := o.Accept(m, now); !news {
		return
	}
	if m.Round != o.round {
		o.pricedAt = now
	}
	o.round, o.counted, o.fastRounds = m.Round, m.Counted, min(m.FastRounds, maxFastRounds)
	// A pricer that has had our report quotes every link of it that it owns.
	for _, h := range o.hops {
		h.refused = a.endpoint.Acknowledges(m, h.addedAfter)
	}
	for i := range m.Quotes {
		q := &m.Quotes[i]
		if h := a.hopByName[q.Link]; h != nil && h.owner == o {
			h.quote, h.growth, h.refused = quoteFromWire(q), q.Growth, false
			h.room, h.scheduling, h.states = model.Rate(q.Room), q.Scheduling, append(h.states[:0], q.States...)
			if m.FileDigest != a.planner.Plan().Digest || q.Scheduling > wire.ScheduledTogether {
				h.scheduling = wire.Unscheduled
			}
		}
	}
	if o.Live() && m.Round > a.newestRound {
		a.newestRound = m.Round
		a.expectOthers(o.fastRounds > 0 && a.pace.state == resting, now)
	}
	// If these prices complete a round, its report is the answer.
	if m.Ask && a.pace.state != starting && a.oldestRound() <= a.round {
		o.Send(a.report(o), now)
	}
}

// expectOthers stops allowing for the other pricers' rest, now that one has moved on.
// If it is in a hurry that they do not know of, they are woken.
func (a *Allocator) expectOthers(wake bool, now time.Duration) {
	for _, o := range a.owners {
		if wake && o.Live() {
			o.RetryNow(now)
		}
		o.AwaitBy(now)
	}
}

// Goodbye stops waiting for a node that is leaving.
func (a *Allocator) Goodbye(from string, m *wire.Message, now time.Duration) {
	if o := a.ownerOf[from]; o != nil && o.AcceptGoodbye(m) {
		a.losePrices(now)
	}
	for _, p := range a.method.Required() {
		if p.Name == from && p.AcceptGoodbye(m) {
			a.losePrices(now)
		}
	}
}

// oldestRound is the earliest of any live owner's prices, or 0 without one.
func (a *Allocator) oldestRound() (round uint64) {
	found := false
	for _, o := range a.owners {
		if o.Live() && (!found || o.round < round) {
			round, found = o.round, true
		}
	}
	return round
}

// oldestPrices is when the oldest of any live owner's came.
func (a *Allocator) oldestPrices() time.Duration {
	at := peers.Never
	for _, o := range a.owners {
		if o.Live() {
			at = min(at, o.pricedAt)
		}
	}
	return at
}

// fastRoundsLeft is how many the live owners ask for after this one.
func (a *Allocator) fastRoundsLeft() uint8 {
	most := uint8(1)
	for _, o := range a.owners {
		if o.Live() {
			most = max(most, o.fastRounds)
		}
	}
	return most - 1
}
