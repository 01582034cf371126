package rounds

import (
	"math"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// flow is one of the node's flows.
type flow struct {
	*catalog.Flow
	index int // Among the allocator's.
	// model is the flow as the solver sees it. Its path indexes the allocator's hops.
	model solver.Flow
	hops  []*hop
	// narrowest is the most that its path could carry.
	narrowest network.Rate
	// pathWaitUntil is when to stop waiting for a link to see the flow, or 0 after that.
	pathWaitUntil time.Duration

	detector estimate.DemandDetector
	// demandCap is the most that the flow was last priced at, or 0 if it was greedy.
	demandCap network.Rate
	// greedyAt is when it was last found to have turned greedy, and greedyFrom its rate then.
	greedyAt   time.Duration
	greedyFrom network.Rate

	// rate is for the bucket, and allocation what the latest round gave it.
	rate, allocation network.Rate
	// ceiling, if higher, is for the bucket in place of rate.
	ceiling network.Rate
	flood   flood
	glanced glanced
	// freeUntil is freeLasts after its latest burst.
	freeUntil time.Duration
	// queuedElsewhere says that another node's scheduler has its packets, and missedBy names the
	// links on its path that do not see them.
	queuedElsewhere bool
	missedBy        []string
	// satisfied says that a light flow got all of its demand in that round.
	satisfied bool
	// fallback says that it lacks a price that holds, and so is capped at its safe rate.
	fallback bool
	// trickle is the least rate, and lowest the least that it has had since the last sample.
	trickle, lowest network.Rate

	// sendingUntil is activeLasts after its last packet, and activeUntil after the last that
	// was not a stray one.
	sendingUntil, activeUntil time.Duration
	damper                    damper
}

// setHops puts the flow on its hops, in a version of the file.
func (f *flow) setHops(declared *catalog.Flow, stated solver.Flow, hops []*hop) {
	f.Flow, f.model, f.hops = declared, stated, hops
	f.model.Path, f.narrowest = nil, model.Unlimited
	for n, h := range hops {
		f.model.Path = append(f.model.Path, h.index)
		f.narrowest = min(f.narrowest, model.Rate(model.Mbit(h.usable))/f.shareAt(n))
	}
	switch {
	case len(hops) > 0:
		f.pathWaitUntil = 0
		f.force(min(f.rate, f.narrowest))
	case f.pathWaitUntil == 0:
		f.release()
	}
}

// shareAt is the part of the flow that crosses its i-th hop.
func (f *flow) shareAt(i int) network.Rate {
	return network.Rate(catalog.Route{Shares: f.model.Shares}.ShareAt(i))
}

// roundTrip is the longest from here to the owner of a link on the path.
func (f *flow) roundTrip() (longest time.Duration) {
	for _, h := range f.hops {
		longest = max(longest, h.owner.RoundTrip())
	}
	return longest
}

// setRate is the only way to a bucket, so no message can take a flow out of its bounds.
func (f *flow) setRate(rate network.Rate) {
	if math.IsNaN(float64(rate)) {
		return
	}
	f.rate, f.ceiling, f.damper.undamped = f.bounded(rate), 0, 0
	f.lowest = min(f.lowest, f.rate)
}

func (f *flow) bounded(rate network.Rate) network.Rate {
	rate = max(rate, f.trickle)
	if f.Max > 0 {
		rate = min(rate, f.Max)
	}
	return max(min(rate, farBeyond*model.Unlimited), f.Min)
}

// force sets a rate that is not the result of a round.
func (f *flow) force(rate network.Rate) {
	f.setRate(rate)
	f.allocation = f.rate
}

// release gives a flow that crosses no link all that it wants.
func (f *flow) release() {
	f.pathWaitUntil, f.demandCap, f.fallback = 0, 0, false
	f.force(model.Rate(f.model.Wants(0)))
}

// bounds are those of the flow's next answer. What a light flow does not use, of its
// minimum too, is left to the others.
func (f *flow) bounds(upper network.Rate) (least, most network.Rate) {
	most = upper
	if f.demandCap > 0 {
		most = min(most, f.demandCap)
	}
	return min(f.Min, most), most
}

// granted is how much of the last round's result the flow still lays claim to.
func (f *flow) granted() network.Rate {
	if f.demandCap > 0 {
		return min(f.allocation, f.demandCap)
	}
	return f.allocation
}

// assign sets the bucket from the flow's allocation in a round. The node has so many flows.
func (f *flow) assign(allocation network.Rate, price float64, flows int, now time.Duration) {
	f.satisfied = f.demandCap > 0 && allocation >= satisfiedShare*f.demandCap
	if f.demandCap > 0 {
		f.setLightRate(f.lightRate(allocation, price, flows, now), flows, now)
		return
	}
	// A greedy flow's rate falls at once, but rises only into its part of the room that the
	// last round left, and the rest of the way a round later. By then every other node on the
	// link has made room, so these buckets fit at every instant, whichever node acts first.
	growth := math.MaxFloat64
	for _, h := range f.hops {
		growth = min(growth, max(h.growth, 1))
	}
	f.setRate(min(allocation, f.allocation*network.Rate(growth)))
	f.allocation, f.ceiling = allocation, f.findCeiling()
}

// lightRate is for the bucket of a light flow, which must not slow it.
func (f *flow) lightRate(allocation network.Rate, price float64, flows int, now time.Duration) network.Rate {
	least := allocation
	if f.satisfied {
		least *= satisfiedMargin
	}
	part := network.Rate(min(max(likelyStarts/float64(flows), leastPart), mostPart))
	rate := max(min(f.rateIfGreedy(price), max(part*f.narrowest, lightGrowth*f.demandCap)), least, f.freeRate(allocation, now))
	if rate > idleRoom*allocation && rate < f.narrowest && math.Abs(float64(rate/f.rate)-1) < idleChange {
		return f.rate
	}
	return rate
}

// rateIfGreedy is what a light flow would get if it turned greedy. With that for its
// bucket it is already near its rate if it does.
//
// At today's price it would want x, but its own demand would raise the price. For
// log utilities on one link of capacity b, of which it uses u, it would end up
// with b·x / (b − u + x).
func (f *flow) rateIfGreedy(price float64) network.Rate {
	unbounded := f.model
	unbounded.Max = 0 // It limits the bucket anyway, and says nothing of the price.
	b, u := f.narrowest, min(f.demandCap, f.narrowest)
	x := min(model.Rate(unbounded.Wants(price)), farBeyond*b)
	return min(b*x/max(b-u+x, network.Bit), b)
}
