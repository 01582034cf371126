package rounds

import (
	"math"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/method"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// What limits a flow, when it is not a link.
const (
	ByDemand   = "demand"
	ByMax      = "max"
	ByFallback = "fallback"
)

// FlowView is the state of one of the node's flows.
type FlowView struct {
	Price float64
	Path  []string
	// Shares follows Path, or is nil if all of the flow crosses every link.
	Shares []float64
	// LimitedBy is a link's name, or one of the constants above.
	LimitedBy string
}

// Flow describes flow i.
func (a *Allocator) Flow(i int) FlowView {
	f := a.flows[i]
	view := FlowView{Price: a.price(f), Path: make([]string, len(f.hops)), Shares: f.model.Shares, LimitedBy: a.limitedBy(f)}
	for n, h := range f.hops {
		view.Path[n] = h.name
	}
	return view
}

func (a *Allocator) limitedBy(f *flow) string {
	switch {
	case f.fallback || f.pathWaitUntil != 0:
		return ByFallback
	case f.detector.State() == estimate.Light && (f.satisfied || len(f.hops) == 0):
		return ByDemand
	case f.Max > 0 && f.rate > atBound*f.Max:
		return ByMax
	case f.rate > atBound*model.Rate(f.model.Wants(0)): // The peak of a quadratic utility.
		return ByDemand
	}
	limit, highest := ByDemand, math.Inf(-1)
	for n, h := range f.hops {
		cost := a.method.Cost(h.quote, float64(f.shareAt(n)))
		if h.quote.Scale < fullScale {
			cost = h.quote.Scale - 1 // Any full link comes before one with room.
		}
		if cost > highest {
			limit, highest = h.name, cost
		}
	}
	return limit
}

// Generation changes whenever a rate may have.
func (a *Allocator) Generation() uint64 { return a.generation }

// Rate is the share of flow i.
func (a *Allocator) Rate(i int) network.Rate { return a.flows[i].rate }

// Ceiling is the rate for its bucket. That is more if a link's scheduler holds it to its share.
func (a *Allocator) Ceiling(i int) network.Rate { return a.flows[i].bucket() }

// RoundTrip is the one for which to size the queue of flow i.
func (a *Allocator) RoundTrip(i int, now time.Duration) time.Duration {
	f := a.flows[i]
	if f.demandCap > 0 || f.detector.State() == estimate.Bursting || f.greedyFrom > 0 && now < f.greedyAt+deepQueueLasts {
		return max(f.roundTrip(), estimate.LongTrip)
	}
	return f.roundTrip()
}

// Fallbacks counts the flows that lack a price.
func (a *Allocator) Fallbacks() (count int) {
	for _, f := range a.flows {
		if f.fallback {
			count++
		}
	}
	return count
}

// Stalled reports whether the rounds have stopped, though there are live owners.
func (a *Allocator) Stalled() bool {
	return a.stalled && slices.ContainsFunc(a.owners, (*owner).Live)
}

// NewestRound is the latest of any prices heard.
func (a *Allocator) NewestRound() uint64 { return a.newestRound }

// Usage is what leaves a flow's bucket, or nil if it is not one of the node's.
func (a *Allocator) Usage(id catalog.FlowID) *estimate.RateMeter {
	if f := a.flowByID[id]; f != nil {
		return &f.detector.Usage
	}
	return nil
}

// Index is that of [method.NodeFlows].
func (a *Allocator) Index(id catalog.FlowID) (int, bool) {
	if f := a.flowByID[id]; f != nil {
		return f.index, true
	}
	return 0, false
}

// Bounded is that of [method.NodeFlows].
func (a *Allocator) Bounded(i int) solver.Flow {
	f := a.flows[i]
	bounded := f.model
	bounded.Min, bounded.Max = model.Mbit(f.Min), model.Mbit(a.upperBound(f, f.lacksPrice(a.pricesHold())))
	return bounded
}

// Needs is that of [method.NodeFlows].
func (a *Allocator) Needs(i int) method.Needs {
	f := a.flows[i]
	return method.Needs{DemandCap: f.demandCap, GreedyFrom: f.greedyFrom, Narrowest: f.narrowest}
}

// Peers lists the owners of the links that the flows cross.
func (a *Allocator) Peers() (all []*peers.Peer) {
	for _, o := range a.owners {
		all = append(all, &o.Peer)
	}
	return all
}

// Round is the number of the latest prices.
func (p *Pricer) Round() uint64 { return p.round }

// Price is that of link i.
func (p *Pricer) Price(i int) float64 { return p.method.LinkPrice(p.links[i].Name, p.quotes[i]) }

// RoundTrip is that to a node that reports on the links, or 0.
func (p *Pricer) RoundTrip(node string) time.Duration {
	if r := p.reporterOf[node]; r != nil {
		return r.RoundTrip()
	}
	return 0
}

// Overbooked names the links that cannot carry the minimums of their flows.
func (p *Pricer) Overbooked() (names []string) {
	for _, l := range p.links {
		if l.reserved > overbooked*l.Usable {
			names = append(names, l.Name)
		}
	}
	return names
}

// Peers lists the nodes that report on the links.
func (p *Pricer) Peers() (all []*peers.Peer) {
	for _, r := range p.reporters {
		all = append(all, &r.Peer)
	}
	return all
}

// Required lists those of them that the file says must.
func (p *Pricer) Required() []*peers.Peer {
	return slices.DeleteFunc(p.Peers(), func(peer *peers.Peer) bool { return !p.reporterOf[peer.Name].declared })
}
