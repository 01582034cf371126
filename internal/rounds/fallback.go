package rounds

import (
	"math"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/network"
)

// losePrices is for a peer that has just been lost.
func (a *Allocator) losePrices(now time.Duration) {
	a.fallBack()
	a.change(now)
}

// watchFallbacks notices rounds that have stalled and safe rates that have arrived, and
// returns when to call it next.
func (a *Allocator) watchFallbacks(now time.Duration) time.Duration {
	wasStalled := a.stalled
	a.stalled = now >= a.timer.deadline()
	if a.stalled != wasStalled || a.safeRouting != a.planner.SafeRouting() {
		a.fallBack()
	}
	if a.stalled {
		return peers.Never
	}
	return a.timer.deadline()
}

// fallBack caps the flows that lack a price at once: no round may follow. One that has no
// price at all takes its safe rate.
func (a *Allocator) fallBack() {
	pricesHold := a.pricesHold()
	for _, f := range a.flows {
		f.fallback = f.lacksPrice(pricesHold)
		if !f.fallback {
			continue
		}
		f.damper, f.ceiling = damper{}, 0 // They go by prices that no longer hold.
		if safe := a.safeRate(f); f.rate > safe || !slices.ContainsFunc(f.hops, (*hop).priced) {
			f.force(safe)
		}
	}
	a.safeRouting = a.planner.SafeRouting()
	a.generation++
}

// pricesHold reports whether the rounds go on, and the peers that the method requires are live.
func (a *Allocator) pricesHold() bool {
	return !a.stalled && !slices.ContainsFunc(a.method.Required(), func(p *peers.Peer) bool { return !p.Live() })
}

func (f *flow) lacksPrice(pricesHold bool) bool {
	return slices.ContainsFunc(f.hops, func(h *hop) bool { return !pricesHold || !h.priced() })
}

// safeRate is no more than the flow's rate for as long as the planner's is for other paths.
func (a *Allocator) safeRate(f *flow) network.Rate {
	safe, current := a.planner.SafeRate(f.Flow)
	if !current {
		return min(safe, f.rate)
	}
	return safe
}

// upperBound is the most that a flow may have. One that lacks a price goes on answering the
// prices that it has, up to its safe rate.
func (a *Allocator) upperBound(f *flow, lacksPrice bool) network.Rate {
	switch {
	case lacksPrice:
		return a.safeRate(f)
	case f.Max > 0:
		return f.Max
	}
	return network.Rate(math.Inf(1))
}
