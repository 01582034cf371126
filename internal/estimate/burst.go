package estimate

import (
	"time"

	"github.com/fairway-net/fairway/network"
)

// burst follows a flow between samples, from the moment that its packets begin to wait.
type burst struct {
	// left is how much longer it can be a burst.
	left time.Duration
	// allowed and sent are the bits since the last verdict.
	allowed, sent float64

	// between measures what the flow sends outside its bursts. A burst is priced while it
	// lasts, so it must not count again in the flow's demand after that. That goes on
	// for betweenLeft, in which the flow's usage forgets the burst.
	between     RateMeter
	betweenLeft time.Duration
	// inSample says that the sample being taken has some of a burst.
	inSample bool
}

// BeginBurst takes a light flow for greedy at once, and reports whether it did: from afar, a burst is
// over before the rounds have made room for it. Call Glance often until the flow is not Bursting.
func (d *DemandDetector) BeginBurst(roundTrip time.Duration) bool {
	if roundTrip >= distant {
		return false
	}
	if d.burst == nil {
		d.burst = &burst{}
	}
	b := d.burst
	if b.betweenLeft == 0 {
		b.between.restart(0)
	}
	b.left, b.allowed, b.sent, b.betweenLeft, b.inSample = longestBurst, 0, 0, Horizon, true
	d.state = Bursting
	return true
}

// Glance takes what a bursting flow has sent in a moment, from a bucket that had at least the given rate.
func (d *DemandDetector) Glance(sent uint64, elapsed time.Duration, rate network.Rate) {
	b := d.burst
	b.allowed, b.sent = b.allowed+float64(rate)*elapsed.Seconds(), b.sent+8*float64(sent)
	if b.allowed < max(leastToJudge, float64(rate)*burstPause.Seconds()) {
		return
	}
	if b.sent < stoppedShare*b.allowed {
		d.state, d.heldBack, d.window = Light, 0, bucketUse{}
	}
	b.allowed, b.sent = 0, 0
}

// addToBurst takes a sample, and reports whether it has some of a burst. The glances have judged that.
func (d *DemandDetector) addToBurst(sent uint64, elapsed time.Duration) (judged bool) {
	b := d.burst
	if b == nil {
		return false
	}
	judged, b.inSample = b.inSample, d.state == Bursting
	switch {
	case d.state == Bursting:
		b.left, b.betweenLeft = b.left-elapsed, Horizon
		if b.left <= 0 {
			d.state, d.unused = Greedy, 0
		}
	case d.state != Light:
		b.betweenLeft = 0
	case !judged && b.betweenLeft > 0:
		b.between.Add(sent, elapsed)
		b.betweenLeft = max(b.betweenLeft-elapsed, 0)
	}
	return judged
}

// demandMeter is what a light flow is priced by.
func (d *DemandDetector) demandMeter() *RateMeter {
	if d.burst != nil && d.burst.betweenLeft > 0 {
		return &d.burst.between
	}
	return &d.Usage
}
