package rounds

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/method"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/scheduler"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// phase is how far a pricer's round has come.
type phase uint8

const (
	collecting phase = iota
	complete
)

// Pricer sets the prices of a node's links. After an error it must not be used.
type Pricer struct {
	endpoint *peers.Endpoint
	epoch    *method.Epoch
	catalog  *catalog.Catalog
	method   method.LinkSide

	links      []*link
	linkByName map[string]*link
	// reporters keeps its order, so that sums do not vary from run to run.
	reporters  []*reporter
	reporterOf map[string]*reporter

	round uint64
	// fastRounds went out with this round's prices.
	fastRounds uint8
	pace       pace
	phase      phase
	// completeAt is when the round's last report came.
	completeAt time.Duration

	// These follow links, for the method.
	demand     []solver.Demand
	capacities []float64
	quotes     []solver.Quote
	// quoteList is that of the message being made.
	quoteList []wire.LinkQuote
}

// link is one of the node's links, as the last round had it.
type link struct {
	*estimate.Link
	scheduler *scheduler.Scheduler
	index     int // Among the pricer's.
	// deducted is what came off the capacity, and reserved the sum of the minimums.
	deducted, reserved network.Rate
	// granted is the flows' shares of the round before, in Mbit/s, and grantedElsewhere the
	// part of other nodes.
	granted, grantedElsewhere float64
	// claimed says that the report being read has named the link already.
	claimed bool
}

// NewPricer must be configured before use.
func NewPricer(endpoint *peers.Endpoint, epoch *method.Epoch, now time.Duration) *Pricer {
	return &Pricer{endpoint: endpoint, epoch: epoch, reporterOf: map[string]*reporter{}, pace: pace{roundAt: now - MinInterval}}
}

// Configure takes up a version of the file, and the estimates and schedulers of the node's links in it.
// Links that it had before go on where they were.
func (p *Pricer) Configure(c *catalog.Catalog, estimates []*estimate.Link, schedulers []*scheduler.Scheduler, m method.LinkSide, now time.Duration) error {
	earlier, earlierQuotes, n := p.linkByName, p.quotes, len(estimates)
	p.catalog, p.method = c, m
	p.links, p.linkByName = nil, map[string]*link{}
	p.demand, p.capacities, p.quotes = make([]solver.Demand, n), make([]float64, n), make([]solver.Quote, n)
	for i, e := range estimates {
		l := &link{Link: e}
		if was := earlier[e.Name]; was != nil {
			l, p.quotes[i] = was, earlierQuotes[was.index]
		}
		l.index, l.scheduler = i, schedulers[i]
		p.links, p.linkByName[l.Name] = append(p.links, l), l
	}
	p.configureReporters(now)
	p.pace.request(maxFastRounds)
	return m.StartLinks(p.quotes, now)
}

// CheckLoads calls for rounds if the latest sample has changed what a link has to share out.
func (p *Pricer) CheckLoads(now time.Duration) {
	for _, l := range p.links {
		if _, drift := l.Deduction(l.deducted, now); drift.Urgent(l.Capacity) {
			p.Change()
		}
	}
}

// Change calls for rounds at once, because the problem is no longer the same.
func (p *Pricer) Change() {
	p.pace.change()
	p.epoch.Raise()
}

// Advance does what is due, and returns when to call it next.
func (p *Pricer) Advance(now time.Duration) (time.Duration, error) {
	if len(p.links) == 0 && len(p.reporters) == 0 {
		return peers.Never, nil
	}
	for {
		next, missing := p.collect(now)
		if missing {
			return next, nil
		}
		if p.phase == collecting {
			p.phase, p.completeAt = complete, now
		}
		if due := p.due(); now < due {
			return min(next, due), nil
		}
		if err := p.step(now); err != nil {
			return peers.Never, err
		}
	}
}

// collect asks again for overdue reports, and leaves out those whose lease has run out.
func (p *Pricer) collect(now time.Duration) (next time.Duration, missing bool) {
	next = peers.Never
	for _, r := range p.reporters {
		if r.Expire(now) {
			for _, account := range r.accounts {
				account.ExpectRise(now)
			}
			p.drop(r)
		}
		if r.Live() && !r.hasAnswered(p.round) {
			if now >= r.RetryAt() {
				r.Retry(p.prices(r), now)
			}
			next, missing = min(next, r.RetryAt()), true
		}
		next = min(next, r.Deadline())
	}
	return next, missing
}

// due is when to step a complete round. A rest runs from the last report, which other
// pricers get at the same moment, so they all wake together. There is none if an allocator
// already holds later prices from elsewhere.
func (p *Pricer) due() time.Duration {
	overtaken := func(r *reporter) bool { return r.Live() && r.newestRound > p.round }
	if p.pace.state == resting && !slices.ContainsFunc(p.reporters, overtaken) {
		return p.completeAt + peers.RestInterval
	}
	return p.pace.roundAt + MinInterval
}

func (p *Pricer) step(now time.Duration) error {
	p.round = p.sumReports()
	p.fastRounds = p.pace.fastRounds
	applyDrift := p.pace.begin(now)
	for i, l := range p.links {
		deduction, drift := l.Deduction(l.deducted, now)
		if deduction == 0 || drift.Urgent(l.Capacity) || applyDrift && drift.Notable(l.Capacity) {
			l.deducted = deduction
		}
		l.reserved = model.Rate(p.demand[i].Reserved)
		p.capacities[i] = model.Mbit(p.Available(i))
	}
	residual, behind, err := p.method.Step(p.demand, p.capacities, p.quotes, now)
	if err != nil {
		return err
	}
	if behind {
		p.fastRounds = maxFastRounds
	}
	if residual > unsettledResidual || residual > settledResidual && p.fastRounds > 0 {
		p.fastRounds = maxFastRounds
		p.pace.request(1)
	}
	p.phase = collecting
	for _, r := range p.reporters {
		if r.Live() {
			r.Send(p.prices(r), now)
			r.Await(now)
		}
	}
	return nil
}

// sumReports adds up the live nodes' demand, and returns the number of the next round,
// which is no lower than any that they know.
func (p *Pricer) sumReports() (round uint64) {
	round = p.round + 1
	clear(p.demand)
	for _, l := range p.links {
		l.granted, l.grantedElsewhere = 0, 0
	}
	for _, r := range p.reporters {
		r.counted = 0
		if !r.Live() {
			continue
		}
		r.counted, round = r.round+1, max(round, r.newestRound, r.round+1)
		for i := range r.claims {
			c := &r.claims[i]
			p.demand[c.link.index] = p.demand[c.link.index].Add(demandFromWire(&c.LinkDemand))
			c.link.granted += c.Granted
			if r.Name != p.endpoint.Name {
				c.link.grantedElsewhere += c.Granted
			}
		}
	}
	return round
}

// prices quotes the links that a node has reported on, and no others. The message
// is valid until the next.
func (p *Pricer) prices(r *reporter) wire.Message {
	const nothing = 1e-9 // In place of 0, to divide by.
	p.quoteList = p.quoteList[:0]
	for i := range r.claims {
		l := r.claims[i].link
		quote := quoteToWire(l.Name, p.quotes[l.index])
		quote.Growth = p.capacities[l.index] / max(l.granted, nothing)
		if room := p.capacities[l.index] - l.granted; room > leastRoom*model.Mbit(l.Capacity) {
			quote.Room = room
		}
		if quote.Scheduling = l.scheduling(r.Name); quote.Scheduling != wire.Unscheduled {
			quote.States = l.scheduler.States(r.Name)
		}
		p.quoteList = append(p.quoteList, quote)
	}
	return wire.Message{Kind: wire.Prices, FastRounds: p.fastRounds, Round: p.round, Counted: r.counted, Quotes: p.quoteList}
}

// scheduling is what to tell a node of the link's scheduler.
func (l *link) scheduling(node string) wire.Scheduling {
	switch {
	case !l.scheduler.IsInForce(), !l.Schedule && node != l.Node:
		return wire.Unscheduled
	case !l.Schedule && l.grantedElsewhere > leastRoom*model.Mbit(l.Capacity):
		return wire.ScheduledApart
	}
	return wire.ScheduledTogether
}

// Schedulable is what link i has for its scheduler. It needs no rounds.
func (p *Pricer) Schedulable(i int, now time.Duration) network.Rate {
	l := p.links[i]
	return l.Schedulable(l.scheduler.Bypassing(), l.reserved, now)
}

// Repeat sends a node the prices again, for what the schedulers have to say with them. That
// calls for no round unless the node finds its demand changed.
func (p *Pricer) Repeat(node string, now time.Duration) {
	if r := p.reporterOf[node]; r != nil && r.Live() && r.reported {
		r.Send(p.prices(r), now)
	}
}

// Available is what link i has for managed flows.
func (p *Pricer) Available(i int) network.Rate {
	l := p.links[i]
	return l.Available(l.deducted, l.reserved)
}
