package rounds

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/method"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/solver"
)

// Options say how an allocator treats its flows.
type Options struct {
	// Cold starts flows at their minimums, not at their safe rates.
	Cold bool
	// DryRun says that nothing will enforce the rates.
	DryRun bool
}

// Allocator turns prices into the rates of a node's flows. After an error it must not be used.
type Allocator struct {
	endpoint *peers.Endpoint
	epoch    *method.Epoch
	planner  *planner.Planner
	options  Options
	method   method.FlowSide
	catalog  *catalog.Catalog
	// MissedBy names the links on a flow's path that do not see its packets.
	MissedBy func(catalog.FlowID) []string

	// flows follows [catalog.Catalog.FlowsOf].
	flows    []*flow
	flowByID map[catalog.FlowID]*flow
	// hops are the links that the flows cross, and owners the nodes that price those.
	hops      []*hop
	hopByName map[string]*hop
	owners    []*owner
	ownerOf   map[string]*owner

	// round is the latest that has been answered, and newestRound the latest seen.
	round, newestRound uint64
	// firstUsable is the first round whose answer was made for the flows as they are. The
	// pricers may have counted an answer of the round before that has since been replaced.
	firstUsable uint64
	// pace has the fast rounds that went out with the last reports.
	pace pace
	// stalled says that the timer has run out.
	timer   stallTimer
	stalled bool
	// safeRouting is that of the safe rates that fallbacks last went by.
	safeRouting *catalog.Routing
	generation  uint64

	// These are for the method: the first two follow hops, and the last flows.
	quotes      []solver.Quote
	demand      []solver.Demand
	allocations []float64
	// demandList is that of the message being made.
	demandList []wire.LinkDemand
	// turnedGreedy has the flows that did so in the latest sample.
	turnedGreedy []*flow
	// bursting has the flows that need glances.
	bursting []*flow
	glances  []sample.Glance
	// trickleDoublings is how often the trickle of a flow that sends is doubled.
	trickleDoublings int
}

// NewAllocator must be configured before use.
func NewAllocator(endpoint *peers.Endpoint, epoch *method.Epoch, p *planner.Planner, options Options) *Allocator {
	return &Allocator{endpoint: endpoint, epoch: epoch, planner: p, options: options}
}

// change calls for rounds at once, because the problem is no longer the same.
func (a *Allocator) change(now time.Duration) {
	a.epoch.Raise()
	a.Hurry(now)
}

// Hurry calls for rounds at once. What has changed waits for the next answer, since
// pricers may already have counted the last.
func (a *Allocator) Hurry(now time.Duration) {
	wasResting := a.pace.state == resting
	a.pace.change()
	if wasResting {
		a.sendReports(now+MinInterval, now)
	}
}

// Advance does what is due, and returns when to call it next.
func (a *Allocator) Advance(now time.Duration) (next time.Duration, err error) {
	for _, o := range a.owners {
		if o.Expire(now) {
			a.losePrices(now)
		}
	}
	next = peers.Never
	for _, p := range a.method.Required() {
		if p.Expire(now) {
			a.losePrices(now)
		}
		next = min(next, p.Deadline())
	}
	if a.pace.state == starting {
		a.timer.pricedAt = now
		err = a.answer(0, maxFastRounds, now)
	} else if round := a.oldestRound(); round > a.round {
		fastRounds := a.fastRoundsLeft()
		a.timer.round(a.oldestPrices(), now, fastRounds > 0)
		a.stalled = false
		a.allocate(now)
		err = a.answer(round, fastRounds, now)
	}
	next = min(next, a.watchFallbacks(now))
	for _, o := range a.owners {
		if !o.Live() || o.round <= a.round {
			if now >= o.RetryAt() {
				o.Retry(a.report(o), now)
			}
			next = min(next, o.RetryAt())
		}
		next = min(next, o.Deadline())
	}
	return next, err
}

// readQuotes gives the method the prices that hold.
func (a *Allocator) readQuotes() {
	for i, h := range a.hops {
		a.quotes[i] = solver.Quote{}
		if h.priced() {
			a.quotes[i] = h.quote
		}
	}
}

// allocate takes the new quotes, and with them scales the last answer to rates that
// fit every link. A flow keeps its rate if a link did not count that answer.
func (a *Allocator) allocate(now time.Duration) {
	a.readQuotes()
	a.method.Flows().Rates(a.quotes, a.allocations)
	uncounted := func(h *hop) bool { return h.priced() && h.owner.counted != a.round+1 }
	for i, f := range a.flows {
		a.hearSchedulers(f)
		if a.round >= a.firstUsable && len(f.hops) > 0 && !slices.ContainsFunc(f.hops, uncounted) {
			f.assign(model.Rate(a.allocations[i]), a.price(f), len(a.flows), now)
		}
	}
	a.fallBack()
}

// price is what a flow pays for its path.
func (a *Allocator) price(f *flow) float64 { return a.method.PathPrice(a.quotes, f.index) }

// answer reports the flows' demand at the prices of a round.
func (a *Allocator) answer(round uint64, fastRounds uint8, now time.Duration) error {
	behind, err := a.method.UpdateFlows(now)
	if err != nil {
		return err
	}
	if behind || a.pace.state == changed {
		fastRounds = maxFastRounds
	}
	applyDrift, stepper := a.pace.begin(now), a.method.Flows()
	a.pace.request(fastRounds)
	for _, h := range a.hops {
		h.granted, h.allowed, h.sent = 0, 0, 0
		h.claimed, h.contended, h.bypassed = 0, false, false
	}
	pricesHold := a.pricesHold()
	for i, f := range a.flows {
		if len(f.hops) > 0 {
			f.updateDemandCap(now, applyDrift)
			f.fallback = f.lacksPrice(pricesHold)
			least, most := f.bounds(a.upperBound(f, f.fallback))
			stepper.SetBounds(i, model.Mbit(least), model.Mbit(most))
		}
		for n, h := range f.hops {
			share := f.shareAt(n)
			h.granted += f.granted() * share
			h.allowed += f.bucket() * share
			h.sent += f.detector.Usage.Rate() * share
			if h.scheduling != wire.Unscheduled {
				h.addClaim(f, share)
			}
		}
	}
	stepper.Answer(a.quotes, a.demand)
	a.round = round
	due := now + MinInterval
	if a.pace.state == resting {
		due += peers.RestInterval
	}
	a.sendReports(due, now)
	return nil
}

// sendReports goes to the live owners, whose next prices are then due.
func (a *Allocator) sendReports(due, now time.Duration) {
	for _, o := range a.owners {
		if o.Live() {
			o.Send(a.report(o), now)
			o.Await(due)
		}
	}
}

// report is valid until the next.
func (a *Allocator) report(o *owner) wire.Message {
	a.demandList = a.demandList[:0]
	for _, h := range o.hops {
		d := demandToWire(h.name, a.demand[h.index])
		d.Granted, d.Allowed, d.Sent = model.Mbit(h.granted), model.Mbit(h.allowed), model.Mbit(h.sent)
		a.demandList = append(a.demandList, d)
	}
	return wire.Message{Kind: wire.Report, FastRounds: a.pace.fastRounds, Round: a.round, NewestRound: a.newestRound, Demands: a.demandList}
}
