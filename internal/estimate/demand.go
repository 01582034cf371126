package estimate

import (
	"time"

	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// DemandState says whether a flow wants more than it gets.
type DemandState uint8

const (
	// Greedy is a flow that uses all that its bucket allows.
	Greedy DemandState = iota
	// Starting is a distant flow that is taken to be greedy before it can show that.
	Starting
	// Light is a flow that leaves some of its bucket's rate unused.
	Light
	// Bursting is a flow that is taken to be greedy from one moment to the next.
	Bursting
)

// DemandDetector tells whether a flow wants all that it can get. A counter alone cannot:
// TCP sends what it is allowed. Packets that wait in the bucket can. The zero value is greedy.
type DemandDetector struct {
	// Usage is what leaves the bucket.
	Usage RateMeter

	state DemandState
	// window gathers samples until there are enough packets to judge by.
	window bucketUse
	// unused is the bits that the bucket has lately allowed in vain, heldBack how long it has
	// been full, and silence how long no packet has come to it.
	unused            float64
	heldBack, silence time.Duration
	// grace is how much longer the flow may count as Starting, and graceCooldown how long until
	// it can have grace again.
	grace, graceCooldown time.Duration
	// backlogged says that a link's scheduler holds the flow back, which its own bucket cannot show.
	backlogged bool
	// burst is nil until the first.
	burst *burst
}

// bucketUse is bits, and the time that they took.
type bucketUse struct {
	allowed, sent, waited float64
	elapsed               time.Duration
}

func (u bucketUse) queued() bool { return u.waited >= waitingShare*u.sent }

func (u bucketUse) full() bool {
	return u.sent >= fullShare*u.allowed || u.sent >= lateShare*u.allowed && u.queued()
}

// NewLightDetector is for a flow that is taken to be idle until it shows otherwise.
func NewLightDetector() DemandDetector { return DemandDetector{state: Light} }

// State is the verdict so far.
func (d *DemandDetector) State() DemandState { return d.state }

// SetBacklogged takes the word of the links' schedulers.
func (d *DemandDetector) SetBacklogged(backlogged bool) {
	if backlogged && !d.backlogged {
		d.state, d.unused = Greedy, 0
	}
	d.backlogged = backlogged
}

// Add takes a sample of a bucket that had at least the given rate, and the round trip of
// the flow's path.
func (d *DemandDetector) Add(s sample.Flow, elapsed, roundTrip time.Duration, rate network.Rate) {
	d.grace, d.graceCooldown = max(d.grace-elapsed, 0), max(d.graceCooldown-elapsed, 0)
	d.silence += elapsed
	if s.Offered > 0 {
		d.silence = 0
	}
	if d.addToBurst(s.Sent, elapsed) {
		d.Usage.Add(s.Sent, elapsed)
		return
	}
	switch {
	case d.backlogged:
		d.state = Greedy
		d.Usage.Add(s.Sent, elapsed)
		return
	case d.silent(roundTrip, rate):
		s = sample.Flow{} // A deep queue goes on sending after its flow has stopped.
		if d.state != Light {
			d.state = Light
			d.Usage.restart(0)
		}
	case d.state == Starting && d.grace == 0:
		d.state = Greedy
	case d.state == Light && d.startsFarAway(s, roundTrip):
		d.state, d.unused = Starting, 0
		d.grace, d.graceCooldown = graceTrips*roundTrip, gracePause
	}
	d.Usage.Add(s.Sent, elapsed)

	w := &d.window
	w.allowed += float64(rate) * elapsed.Seconds()
	w.sent += float64(s.Sent) * 8
	w.waited += float64(s.Waited) * 8
	w.elapsed += elapsed
	if w.allowed >= leastToJudge || w.sent >= leastToJudge {
		d.judge(*w, rate)
		*w = bucketUse{}
	}
}

func (d *DemandDetector) silent(roundTrip time.Duration, rate network.Rate) bool {
	return d.silence >= max(unusedFor, roundTrip) && d.silence.Seconds()*float64(rate) > silentBits
}

func (d *DemandDetector) startsFarAway(s sample.Flow, roundTrip time.Duration) bool {
	return d.Usage.Rate() < Trickle && s.Offered*8 >= startBits && roundTrip >= distant && d.graceCooldown == 0
}

// judge moves between the states by how the bucket was used.
func (d *DemandDetector) judge(w bucketUse, rate network.Rate) {
	switch {
	case !w.full():
		d.heldBack, d.unused = 0, d.unused+fullShare*w.allowed-w.sent
	case w.queued():
		d.heldBack, d.unused = d.heldBack+w.elapsed, 0
	default: // What it sent beyond its rate makes up for what it had left.
		d.heldBack, d.unused = d.heldBack+w.elapsed, max(d.unused+min(fullShare*w.allowed-w.sent, 0), 0)
	}
	switch {
	case d.heldBack >= heldBackFor:
		d.state, d.unused, d.graceCooldown = Greedy, 0, 0
		if d.grace > 0 {
			d.state = Starting
		}
	case d.state == Starting:
		d.unused = 0
	case d.state == Greedy && d.unused > float64(rate)*unusedFor.Seconds()+unusedGrain:
		d.state = Light
		if w.sent < stoppedShare*w.allowed {
			d.Usage.restart(1) // Do not wait for the meter to see the step.
		}
	}
}

// AddUnshaped stands in for Add where there is no bucket. Nothing then shows whether a
// flow wants more, so one that sends at all is taken to.
func (d *DemandDetector) AddUnshaped(s sample.Flow, elapsed time.Duration) {
	d.Usage.Add(s.Sent, elapsed)
	d.state = Greedy
	if d.Usage.Rate() < Trickle {
		d.state = Light
	}
}

// DemandCap is the most that the flow should be priced at, or 0 for no limit. The capacity
// is that of its narrowest link.
func (d *DemandDetector) DemandCap(capacity network.Rate) network.Rate {
	if d.state != Light {
		return 0
	}
	return d.demandMeter().Rate()*(1+usageMargin) + capacity*idleShare
}

// Drift is that of a change in demand.
func (d *DemandDetector) Drift(change network.Rate) Drift {
	return Drift{change, d.demandMeter().noise()}
}
