package estimate

import (
	"time"

	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/network"
)

// Sizes, in bits.
const (
	// Frame is a full Ethernet frame: the grain of a byte counter.
	Frame = 1514 * 8
	// offloaded is the largest packet that TCP hands down whole.
	offloaded = 64 << 13
)

// Trickle is a few frames a second. It keeps a connection open, and less counts as idle.
const Trickle network.Rate = 10 * Frame

// Rates.
const (
	// Horizon is the time over which a steady rate is averaged. At 10 Mbit/s, one frame more or less
	// is then a thousandth.
	Horizon = time.Second
	// A step must have lasted for stepLasts, which one late timer or one burst does not.
	// Its samples must be off the mean by stepDeviations standard deviations, and by
	// stepShare of it and a frame more, for a rate that had been perfectly even.
	stepLasts      = 70 * time.Millisecond
	stepDeviations = 2
	stepShare      = 0.03
	// Fewer samples than fewestForNoise may well be those of a rate on its way.
	fewestForNoise = 8

	// SmallDrift is the share of a link under which a drift is ignored. One that exceeds
	// driftErrors standard errors by LargeDrift calls for rounds at once. The default headroom of 2%
	// covers both.
	SmallDrift  = 0.002
	LargeDrift  = 0.01
	driftErrors = 3
)

// Demand.
const (
	// A flow is greedy once its bucket has held it back for heldBackFor, and light once it
	// has left unusedFor of its rate unused, and unusedGrain bits for the counter's grain.
	// Both take two samples, so that a single burst or pause changes nothing.
	heldBackFor = 45 * time.Millisecond
	unusedFor   = 45 * time.Millisecond
	unusedGrain = 3 * Frame
	// A bucket is full if it passes fullShare of its rate. A late timer costs a full
	// bucket more than that, but its packets still wait: then lateShare is enough, if
	// waitingShare of them have waited.
	fullShare    = 0.97
	lateShare    = 0.6
	waitingShare = 0.5
	// Under stoppedShare of its rate, a flow that turns light has stopped, not slowed.
	stoppedShare = 0.5
	// Fewer bits than leastToJudge say nothing of a bucket.
	leastToJudge = 2 * Frame
	// A silence must be longer than TCP's between two windows, and than silentBits take
	// at the bucket's rate, which is the gap between offloaded packets.
	silentBits = 2 * offloaded

	// A light flow is priced at its usage and usageMargin more, so that it has room to
	// grow, and at idleShare of its path at least, since a demand of 0 means no limit.
	usageMargin = 0.01
	idleShare   = 1e-6

	// From a round trip of distant on, an idle flow that offers startBits has graceTrips
	// round trips of grace, in which it is taken to be greedy. TCP's slow start would
	// otherwise outrun the rounds, fill the link's queue, and take that delay for the sign
	// to stop growing. A flow that then was not greedy gets no more grace for gracePause.
	distant    = 10 * time.Millisecond
	startBits  = 4 * Frame
	graceTrips = 5
	gracePause = 10 * time.Second

	// A burst has ended once the flow has left most of burstPause unused. After longestBurst it is
	// a transfer, whose end the samples show soon enough.
	burstPause   = 3 * time.Millisecond
	longestBurst = time.Second

	// A flow floods a queue once it has offered floodTime of its link more than was sent, apart from
	// ordinaryLoss. That is more than a queue holds and a slow start overshoots. It goes on doing so
	// until it has made up for all but floodKept of that.
	floodTime    = 500 * time.Millisecond
	ordinaryLoss = 0.03
	floodKept    = 0.9

	// A light flow gets the queue of a round trip of LongTrip, which is 150 ms deep, so that a whole
	// reply fits.
	LongTrip = 50 * time.Millisecond
)

// Links.
const (
	// Period is the time over which a link counts each flow: enough packets to compare two rates, and
	// short enough to follow a reroute within a second.
	Period = 500 * time.Millisecond
	// Flows may seem to send bucketTolerance times what their buckets allow, since the
	// two are measured at different times and places.
	bucketTolerance = 1.05
	// Traffic that was over its buckets by unshapedShare of the link was not being shaped.
	unshapedShare = 0.1
	// A meter takes a rise of up to unseenShare for noise, and follows it only over the horizon.
	// So when a node is lost, that much of its rise to its safe rates is set aside in advance,
	// for riseLasts: its own lease may end a rest later than the link's.
	unseenShare = 2 * stepShare
	riseLasts   = Horizon + peers.RestInterval + 100*time.Millisecond
	// Beside minimums, flows without one keep one part in besideMinimumsParts of the link.
	besideMinimumsParts = 100

	// A backlog is drained once it is longer than toleratedBacklog, plus half an offloaded
	// packet or one packet of each flow, until it is shorter than drainedBacklog. No buffer
	// is taken to hold more than deepestBuffer. Less than is tolerated comes and goes with any
	// start of a flow, and the gap between the two keeps draining from switching on and off.
	toleratedBacklog = 15 * time.Millisecond
	drainedBacklog   = 3 * time.Millisecond
	deepestBuffer    = 100 * time.Millisecond
	// Draining takes the backlog off the capacity once in drainTime, and at most
	// mostDrained of the capacity, since TCP is slow to return from a deeper cut.
	drainTime   = 100 * time.Millisecond
	mostDrained = 0.4
	// Unshaped traffic that fills busyShare of a link is taken to have half filled its buffer.
	busyShare = 0.9
)
