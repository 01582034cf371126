package rounds

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// A reply is over in the time of a sample or two. So where no scheduler makes room for it, the
// kernel says when its packets begin to wait, and glances at its counter show when it has ended.

// glanced is what a bursting flow had sent by the last glance, and its rate then.
type glanced struct {
	at   time.Duration
	sent uint64
	rate network.Rate
}

// Watched reports whether Burst should be called for flow i.
func (a *Allocator) Watched(i int) bool {
	f := a.flows[i]
	state := f.detector.State()
	return !f.fallback && !a.options.DryRun && (state == estimate.Light || state == estimate.Bursting) &&
		slices.ContainsFunc(f.hops, func(h *hop) bool { return !h.sharesOut(f) })
}

// Burst says that packets of flow i have begun to wait. Glances must follow.
func (a *Allocator) Burst(i int, now time.Duration) error {
	f := a.flows[i]
	if !a.Watched(i) || f.detector.State() != estimate.Light {
		return nil
	}
	f.wake(now)
	f.freeUntil, a.generation = now+freeLasts, a.generation+1
	if free := f.freeRate(f.granted(), now); free > f.rate {
		f.force(free)
	}
	if !f.detector.BeginBurst(f.roundTrip()) {
		return nil
	}
	f.glanced = glanced{}
	a.bursting = append(a.bursting, f)
	a.turnedGreedy = append(a.turnedGreedy[:0], f)
	for _, h := range f.hops {
		h.turnedGreedy = 0
	}
	a.raiseEarly()
	return a.callForRounds(now)
}

// Glances lists the flows that are bursting, for their totals to be filled in. It holds until the next call.
func (a *Allocator) Glances() []sample.Glance {
	a.bursting = slices.DeleteFunc(a.bursting, func(f *flow) bool { return f.detector.State() != estimate.Bursting || a.flowByID[f.ID] != f })
	a.glances = a.glances[:0]
	for _, f := range a.bursting {
		a.glances = append(a.glances, sample.Glance{Flow: f.index})
	}
	return a.glances
}

// ObserveGlances takes that list back, and calls for rounds if a burst has ended.
func (a *Allocator) ObserveGlances(glances []sample.Glance, now time.Duration) error {
	ended := false
	for _, g := range glances {
		f := a.flows[g.Flow]
		last := f.glanced
		f.glanced = glanced{now, g.Sent, f.rate}
		if last.rate > 0 && g.Sent >= last.sent {
			f.detector.Glance(g.Sent-last.sent, now-last.at, min(f.rate, last.rate))
			ended = ended || f.detector.State() == estimate.Light
		}
	}
	if !ended {
		return nil
	}
	return a.callForRounds(now)
}
