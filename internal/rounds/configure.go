package rounds

import (
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/method"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/solver"
)

// Configure takes up the planner's routing, after a start, a reload or a change of the
// node's own paths. Flows, hops and owners that it had before go on where they were.
func (a *Allocator) Configure(m method.FlowSide, now time.Duration) error {
	earlier, routing := *a, a.planner.Routing()
	a.method = m
	a.flows, a.flowByID = nil, map[catalog.FlowID]*flow{}
	a.hops, a.hopByName = nil, map[string]*hop{}
	a.owners, a.ownerOf = nil, map[string]*owner{}

	var own solver.Problem
	for _, declared := range routing.FlowsOf(a.endpoint.Name) {
		var hops []*hop
		for _, link := range routing.Route(declared).Links {
			hops = append(hops, a.hop(&routing.Links[link], &earlier, now))
		}
		f := earlier.flowByID[declared.ID]
		if f == nil {
			f = a.newFlow(declared, now)
		}
		f.setHops(declared, routing.Model(declared), hops)
		f.index = len(a.flows)
		a.flows, a.flowByID[f.ID] = append(a.flows, f), f
		own.Flows = append(own.Flows, f.model)
	}
	for _, h := range a.hops {
		if a.catalog != routing.Catalog {
			h.scheduling = wire.Unscheduled // Its states go by places in the last file.
		}
		own.Capacities = append(own.Capacities, model.Mbit(h.usable))
	}
	a.catalog = routing.Catalog
	for _, o := range earlier.owners {
		if a.ownerOf[o.Name] == nil {
			o.Send(withdrawal(), now)
		}
	}
	a.quotes, a.demand = make([]solver.Quote, len(a.hops)), make([]solver.Demand, len(a.hops))
	a.allocations = make([]float64, len(a.flows))
	if err := m.StartFlows(own, now); err != nil || a.pace.state == starting {
		return err
	}
	if len(earlier.hops) == 0 {
		a.timer.pricedAt, a.stalled = now, false // There were no rounds to wait for.
	}
	// The reports must speak of the new hops from now on.
	a.readQuotes()
	a.fallBack()
	a.firstUsable = a.round + 1
	return a.answerAgain(now)
}

// answerAgain replaces the last answer, because the problem has changed.
func (a *Allocator) answerAgain(now time.Duration) error {
	a.epoch.Raise()
	a.pace.change()
	return a.answer(a.round, maxFastRounds, now)
}

// hop finds or adds that of a link.
func (a *Allocator) hop(link *catalog.Link, earlier *Allocator, now time.Duration) *hop {
	if h := a.hopByName[link.Name]; h != nil {
		return h
	}
	o := a.ownerOf[link.Node]
	if o == nil {
		if o = earlier.ownerOf[link.Node]; o == nil {
			o = &owner{Peer: a.endpoint.NewLivePeer(link.Node, now+a.firstWait())}
		}
		o.hops = nil
		a.owners, a.ownerOf[o.Name] = append(a.owners, o), o
	}
	h := earlier.hopByName[link.Name]
	if h == nil || h.owner != o {
		h = &hop{name: link.Name, owner: o, addedAfter: a.endpoint.Seq()}
	}
	h.index, h.usable, h.isBudget, h.schedulesAll = len(a.hops), link.Usable, link.IsBudget(), link.Schedule
	a.hops, a.hopByName[h.name] = append(a.hops, h), h
	o.hops = append(o.hops, h)
	return h
}

// firstWait is how long a new owner is waited for. The rounds pause meanwhile.
func (a *Allocator) firstWait() time.Duration {
	if a.pace.state == starting {
		return startWait
	}
	return newOwnerWait
}

// newFlow gives a flow a rate that it can have without asking.
func (a *Allocator) newFlow(declared *catalog.Flow, now time.Duration) *flow {
	f, plan := &flow{Flow: declared}, a.planner.Plan()
	switch {
	case declared.LearnsPath():
		f.pathWaitUntil = now + pathWait
		f.force(plan.CautiousRate(declared))
	case a.options.Cold && len(declared.Path) > 0:
		f.force(0)
	default:
		f.force(plan.DeclaredSafeRate(declared))
	}
	f.lowest = f.rate
	if a.pace.state != starting {
		// The others are at their optimum, and need make no room for it until it sends.
		f.detector = estimate.NewLightDetector()
	}
	return f
}
