package datapath

import (
	"time"

	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

const (
	// A bucket is stuck if it sends nothing for stuckTime, and for the time of stuckFrames,
	// which is twice its largest packet. Packets must have come in stuckOffers samples: one
	// may be lost when a queue is replaced.
	stuckTime   = time.Second
	stuckFrames = 4
	stuckOffers = 3

	// Each trial of a new bucket may cut the flow off for a second, so the pause before it
	// doubles from firstPause to longestPause.
	firstPause   = 10 * time.Second
	longestPause = 5 * time.Minute
	// trialTime ends the trial of a bucket that gets no packet.
	trialTime = 10 * time.Second
)

type guardState uint8

const (
	trusted guardState = iota
	// released says that the packets pass without a bucket.
	released
	onTrial
)

// guard takes away a bucket that swallows a flow's packets, whatever the cause, and later
// tries a new one.
//
//	trusted ── the bucket is stuck ─────────────► released
//	released ─ the pause ends ──────────────────► onTrial
//	onTrial ── the bucket is stuck ─────────────► released, for twice the pause
//	onTrial ── it sends, or has nothing to send ► trusted
type guard struct {
	state guardState
	// left is the rest of the pause or the trial.
	pause, left time.Duration

	// offers counts the samples with packets since the bucket last sent any, and waited is the
	// time from the first of them. slowest is the bucket's lowest rate since it last sent.
	offers  int
	waited  time.Duration
	slowest network.Rate
}

// isIdle reports whether a sample can be skipped.
func (g *guard) isIdle(s sample.Flow) bool {
	return g.state == trusted && g.offers == 0 && s == sample.Flow{}
}

// observe takes a sample of a bucket with the given rate, or 0 if there is no bucket. It
// reports whether the state has changed.
func (g *guard) observe(s sample.Flow, elapsed time.Duration, rate network.Rate, mtu int) bool {
	before := g.state
	g.left -= elapsed
	switch {
	case g.state == released:
		if g.left <= 0 {
			*g = guard{state: onTrial, pause: g.pause, left: trialTime}
		}
	case rate == 0:
	case s.Sent > 0:
		*g = guard{slowest: rate}
	case g.isStuck(s, elapsed, rate, mtu):
		pause := min(max(2*g.pause, firstPause), longestPause)
		*g = guard{state: released, pause: pause, left: pause}
	case g.state == onTrial && g.left <= 0:
		g.state = trusted
	}
	return g.state != before
}

// isStuck takes a sample in which nothing was sent.
func (g *guard) isStuck(s sample.Flow, elapsed time.Duration, rate network.Rate, mtu int) bool {
	if g.offers > 0 {
		g.waited += elapsed
	}
	if s.Offered > 0 {
		g.offers++
	}
	if g.slowest == 0 || rate < g.slowest {
		g.slowest = rate
	}
	return g.offers >= stuckOffers && g.waited >= stuckTime && g.waited.Seconds()*float64(g.slowest) >= float64(8*stuckFrames*mtu)
}
