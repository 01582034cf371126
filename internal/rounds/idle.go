package rounds

import (
	"time"

	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// damper keeps the bucket of an idle flow from following every move of the prices. Each
// change is a write to the kernel, of which every program that watches traffic control
// hears, and most flows of a large file are idle.
//
// The bucket follows only large moves that last, and rises only once the last fall is long
// past. So under a load that comes and goes it rests near its rate at the busy times,
// which is the safe side. The first sample in which the flow sends ends the damping.
type damper struct {
	// undamped is the rate that the bucket would have, or 0 if it is not damped.
	undamped network.Rate
	// pull is the way that the undamped rate has been off the bucket's since pulledAt.
	pull     pull
	pulledAt time.Duration
	// lowUntil is when the bucket may rise again.
	lowUntil time.Duration
}

type pull uint8

const (
	nowhere pull = iota
	up
	down
)

// follow takes the bucket's rate and the undamped one, and gives the bucket's next.
func (d *damper) follow(rate, undamped network.Rate, now time.Duration) network.Rate {
	p, next := nowhere, rate
	if lower := max(undamped, dampedFloor); rate > dampedFall*lower {
		p, next = down, lower
	} else if undamped > dampedRise*rate {
		p, next = up, undamped
	}
	if p != d.pull {
		d.pull, d.pulledAt = p, now
	}
	isLow := now < d.lowUntil
	if isLow && p != up {
		d.lowUntil = now + lowLasts
	}
	if p == nowhere || now < d.pulledAt+pullLasts || p == up && isLow {
		return rate
	}
	if p == down {
		d.lowUntil = now + lowLasts
	}
	d.pull = nowhere
	return next
}

// setLightRate gives a light flow its bucket. The node has so many flows.
func (f *flow) setLightRate(rate network.Rate, flows int, now time.Duration) {
	rate = f.bounded(rate)
	idle := now >= f.activeUntil && idleRoom*f.detector.Usage.Rate() < rate
	if !idle || flows <= undampedFlows || f.fallback {
		f.damper = damper{}
		f.force(rate)
		return
	}
	f.force(f.damper.follow(f.rate, rate, now))
	f.damper.undamped = rate
}

// noteActivity takes a sample, and reports whether that has ended a damping. A stray
// packet does not, since it passes any bucket at once.
func (f *flow) noteActivity(s sample.Flow, now time.Duration) (woke bool) {
	if s.Offered > 0 {
		f.sendingUntil = now + activeLasts
	}
	if 8*s.Offered < activeBits && s.Waited == 0 {
		return false
	}
	return f.wake(now)
}

// wake makes the flow active, and reports whether that has ended a damping.
func (f *flow) wake(now time.Duration) bool {
	f.activeUntil = now + activeLasts
	if f.damper.undamped == 0 {
		return false
	}
	f.force(f.damper.undamped)
	return true
}
