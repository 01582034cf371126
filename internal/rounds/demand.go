package rounds

import (
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// Observe takes a sample of the flows, and calls for rounds if their demand has changed.
func (a *Allocator) Observe(traffic *sample.Traffic, now time.Duration) error {
	a.turnedGreedy = a.turnedGreedy[:0]
	for _, h := range a.hops {
		h.drift, h.turnedGreedy = estimate.Drift{}, 0
	}
	urgent, sending, tricklePart := false, 0, a.tricklePart()
	for i, f := range a.flows {
		urgent = a.hearSchedulers(f) || urgent
		wasLight := f.detector.State() == estimate.Light
		if a.options.DryRun {
			f.detector.AddUnshaped(traffic.Flows[i], traffic.Elapsed)
		} else {
			f.detector.Add(traffic.Flows[i], traffic.Elapsed, f.roundTrip(), f.lowest)
		}
		if wasLight && f.detector.State() != estimate.Light && f.demandCap > 0 && !f.fallback {
			a.turnedGreedy = append(a.turnedGreedy, f)
		}
		urgent = f.watchFlood(traffic.Flows[i], traffic.Elapsed) || urgent
		if f.noteActivity(traffic.Flows[i], now) {
			a.generation++
		}
		if now < f.sendingUntil {
			sending++
		}
		f.setTrickle(tricklePart, a.trickleDoublings, now)
		f.lowest = f.rate
		if f.pathWaitUntil != 0 && now >= f.pathWaitUntil {
			f.release()
			a.generation++
		}
		if f.addDrift() {
			urgent = true
		}
	}
	a.shareTrickles(sending, now)
	a.raiseEarly()
	for _, h := range a.hops {
		urgent = urgent || h.drift.Urgent(h.usable)
	}
	if !urgent {
		return nil
	}
	return a.callForRounds(now)
}

// callForRounds follows a change in the flows' demand.
func (a *Allocator) callForRounds(now time.Duration) error {
	switch {
	case a.pace.state == changed:
	case a.pace.state == resting && a.newestRound <= a.round:
		// Pricers at rest have not counted the last answer yet, so a new one can take
		// its place and save a round trip. If one wakes just then, one round is off.
		return a.answerAgain(now)
	default:
		a.change(now)
	}
	return nil
}

// shareTrickles follows the number of flows that send. Every flow in the file has an equal part of
// what is there for trickles, and those of the node that send also get the parts of those that do not.
func (a *Allocator) shareTrickles(sending int, now time.Duration) {
	// In powers of two, so that one flow's start does not move every trickle.
	doublings := 0
	for sending > 0 && sending<<(doublings+1) <= len(a.flows) {
		doublings++
	}
	if doublings == a.trickleDoublings {
		return
	}
	a.trickleDoublings = doublings
	for _, f := range a.flows {
		f.setTrickle(a.tricklePart(), doublings, now)
	}
}

// tricklePart is the part of a link that is each flow's.
func (a *Allocator) tricklePart() network.Rate {
	return 1 / (allTricklesParts * network.Rate(len(a.planner.Plan().Flows)))
}

// setTrickle sets the flow's least rate.
func (f *flow) setTrickle(part network.Rate, doublings int, now time.Duration) {
	if now < f.sendingUntil {
		part *= network.Rate(int(1) << doublings)
	}
	f.trickle = min(estimate.Trickle, f.narrowest*part)
}

// raiseEarly gives flows that have turned greedy their likely shares, ahead of the rounds.
func (a *Allocator) raiseEarly() {
	for _, f := range a.turnedGreedy {
		for _, h := range f.hops {
			h.turnedGreedy++
		}
	}
	for _, f := range a.turnedGreedy {
		rate := max(f.rate, f.rateIfGreedy(a.price(f)))
		for _, h := range f.hops {
			rate = min(rate, f.narrowest/network.Rate(h.turnedGreedy))
		}
		f.force(rate)
		a.generation++
	}
}

// addDrift adds the change in the flow's demand to the drift of its links, on which small
// changes of many flows add up. It reports whether the flow has turned greedy or light.
func (f *flow) addDrift() (turned bool) {
	demand := f.detector.DemandCap(f.narrowest)
	if demand == 0 || f.demandCap == 0 {
		return demand != f.demandCap && len(f.hops) > 0
	}
	// A flow that already gets less than it asks gains nothing by asking more.
	if drift := f.detector.Drift(demand - f.demandCap); (f.satisfied || demand < f.rate) && drift.Notable(f.narrowest) {
		for i, h := range f.hops {
			h.drift.Add(drift, f.shareAt(i))
		}
	}
	return false
}

// updateDemandCap sets what the flow is priced at. Only if told to does it follow small drifts.
func (f *flow) updateDemandCap(now time.Duration, applyDrift bool) {
	demand := f.detector.DemandCap(f.narrowest)
	drift, turned := f.detector.Drift(demand-f.demandCap), (demand == 0) != (f.demandCap == 0)
	jumped := demand < f.demandCap/demandJump || demand > demandJump*f.demandCap
	if turned || drift.Urgent(f.narrowest) || applyDrift && (jumped || drift.Notable(f.narrowest)) {
		if demand == 0 {
			f.greedyAt, f.greedyFrom = now, f.rate
		}
		f.demandCap = demand
	}
}
