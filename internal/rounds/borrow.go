package rounds

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

// A link's scheduler gives each flow its share packet by packet, and lends what the others leave.
// So the flow's own bucket opens up to a ceiling, which is what its other links allow.

// queues reports whether the hop's scheduler has the flow's packets.
func (h *hop) queues(f *flow) bool {
	return h.scheduling != wire.Unscheduled && h.priced() && h.states.Of(f.index) != wire.Bypassing && !slices.Contains(f.missedBy, h.name)
}

// sharesOut reports whether it has those of all that the flow competes with, too.
func (h *hop) sharesOut(f *flow) bool {
	return h.scheduling == wire.ScheduledTogether && !h.bypassed && h.queues(f) && f.canBorrow()
}

// canBorrow is false for a linear utility, whose share no scheduler can know, and for a flood.
func (f *flow) canBorrow() bool { return !f.IsLinear() && f.flood.left == 0 }

// hearSchedulers takes up what the links say of a flow, and reports whether it must have another bucket.
func (a *Allocator) hearSchedulers(f *flow) (changed bool) {
	backlogged, wasElsewhere := false, f.queuedElsewhere
	f.queuedElsewhere = false
	for _, h := range f.hops {
		if h.scheduling == wire.Unscheduled {
			continue
		}
		f.missedBy = a.MissedBy(f.ID)
		if !h.queues(f) {
			continue
		}
		state, elsewhere := h.states.Of(f.index), h.owner.Name != a.endpoint.Name
		backlogged, f.queuedElsewhere = backlogged || state != wire.Unhindered, f.queuedElsewhere || elsewhere
		if state == wire.Overflowing && elsewhere && f.flood.left == 0 {
			f.flood.left, changed = floodHold, true
		}
	}
	f.detector.SetBacklogged(backlogged)
	return changed || f.queuedElsewhere != wasElsewhere
}

// flood keeps a flow that ignores loss at its share, so that its excess takes up no link on
// the way to another node's scheduler.
type flood struct {
	// left is how much longer it is held, unless it floods its own bucket.
	left     time.Duration
	detector estimate.FloodDetector
}

// watchFlood takes a sample, and reports whether that has begun a hold.
func (f *flow) watchFlood(s sample.Flow, elapsed time.Duration) (began bool) {
	if !f.queuedElsewhere {
		f.flood = flood{}
		return false
	}
	began, f.flood.left = f.flood.left == 0, max(f.flood.left-elapsed, 0)
	f.flood.detector.Add(s, f.narrowest)
	if s.Offered <= s.Sent || !f.flood.detector.Flooded() {
		return false
	}
	f.flood.left = floodHold
	return began
}

// roomAt is how much more the flow could send before its n-th hop is full.
func (f *flow) roomAt(n int) network.Rate { return f.hops[n].room / f.shareAt(n) }

// most is all that the flow could use of its path: a quadratic utility has a peak.
func (f *flow) most() network.Rate { return min(f.narrowest, model.Rate(f.model.Wants(0))) }

// findCeiling is for a greedy flow. It has none unless the fullest of its links is one that queues it.
// If another is as full, only the prices can tell its share.
func (f *flow) findCeiling() network.Rate {
	fullest := 0
	for n := range f.hops {
		if f.roomAt(n) < f.roomAt(fullest) {
			fullest = n
		}
	}
	if !f.hops[fullest].queues(f) || !f.canBorrow() {
		return 0
	}
	ceiling := f.most()
	for n, h := range f.hops {
		switch {
		case n == fullest:
		case h.isBudget: // Nothing measures it, so the buckets must fit even if all borrow at once.
			ceiling = min(ceiling, f.rate*network.Rate(h.growth))
		default:
			ceiling = min(ceiling, f.rate+f.roomAt(n))
		}
	}
	return f.bounded(ceiling)
}

// freeRate is what a light flow could send at the cost of no flow but those that schedulers hold to
// their shares. It has all the room on a path without one only around its bursts, since a bucket
// stays as it is if the agent dies.
func (f *flow) freeRate(allocation network.Rate, now time.Duration) network.Rate {
	free, scheduled := f.most(), false
	for n, h := range f.hops {
		if h.sharesOut(f) {
			scheduled = true
		} else {
			free = min(free, allocation+f.roomAt(n))
		}
	}
	if !scheduled && now >= f.freeUntil {
		return 0
	}
	return free
}

// bucket is the most that the flow's bucket lets through.
func (f *flow) bucket() network.Rate { return max(f.rate, f.ceiling) }

// addClaim counts the flow among those that the hop's scheduler has, or has not.
func (h *hop) addClaim(f *flow, share network.Rate) {
	switch {
	case !h.queues(f):
		h.bypassed = !h.schedulesAll // That one measures what passes it by.
	case f.detector.State() == estimate.Light:
		h.claimed += f.granted() * share
	default:
		h.claimed, h.contended = h.claimed+f.rate*share, true
	}
}

// SchedulerLimit is the most that the scheduler of one of the node's own links may hand out, if
// other flows pass it by. Light flows alone need none, since their buckets then stay at their shares.
func (a *Allocator) SchedulerLimit(link string) (limit network.Rate, limited bool) {
	h := a.hopByName[link]
	if h == nil || !h.contended || h.scheduling == wire.ScheduledTogether && !h.bypassed {
		return 0, false
	}
	return h.claimed + h.room, true
}
