package rounds

import (
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/network"
)

// Pace.
const (
	// Rounds hurry until the residual is under settledResidual, a tenth of the 1% that rates are
	// held to. At rest they follow noise by a step at a time, with rates that fit as always, unless
	// it exceeds unsettledResidual, which the noise of a busy link does not reach.
	settledResidual   = 1e-3
	unsettledResidual = 0.05
	// Fast rounds leave small drifts alone, or they would chase noise and never settle. But
	// they do take them up once in applyDriftEvery.
	applyDriftEvery = 2 * estimate.Horizon
	// A demand that moves by a factor of demandJump is followed however small it is beside its
	// link, or a small flow would stay priced at a fraction of what it sends.
	demandJump = 2
)

// Falling back.
const (
	// stallLimit is how long flows keep rates above their safe ones without a new round, unless
	// rounds are always slow. While they pause for one silent node, another may reach the end of
	// its lease and rise to its safe rates, and nobody could be told to make room. A link takes
	// about 100 ms to notice such a rise, so with this limit the overload ends within a lease.
	stallLimit = peers.Lease - 150*time.Millisecond
	// The rounds that make room are fast ones, and take longer if messages are lost. Without a
	// rest, fastStallLimit still covers a move to another NATS server.
	fastStallLimit = peers.Lease - 350*time.Millisecond
	// startWait is how long a node that starts waits to hear from its neighbours. Its flows have
	// just risen to their safe rates, and no round can make room until it is over.
	startWait = fastStallLimit
	// newOwnerWait is that for an owner that a reload or a learned path adds. It leaves time
	// for a round before a stall, even if it begins at the end of a rest.
	newOwnerWait = stallLimit - peers.RestInterval - 150*time.Millisecond
)

// Buckets.
const (
	// pathWait is how long a new flow without a declared path is held low, while links have
	// two chances to say that it crosses them.
	pathWait = 2*estimate.Period + 200*time.Millisecond
	// A flow that is priced out keeps a trickle, or its TCP would time out again and again and
	// take many seconds to return. Together these take one part in allTricklesParts of a link at
	// most, which comes out of the headroom.
	allTricklesParts = 100

	// A light flow is satisfied with satisfiedShare of its demand. Its bucket is then at least
	// satisfiedMargin times that, so that it is not seen to wait.
	satisfiedShare  = 0.98
	satisfiedMargin = 1.1
	// On an empty link, flows that start together would each have all of it. So a light flow's
	// bucket is for likelyStarts of the node's flows to start at once, but from leastPart to
	// mostPart of the link: more overloads it when two start, and less slows a lone reply. In any
	// case its demand has room to grow by lightGrowth until the next round.
	likelyStarts = 4
	leastPart    = 0.25
	mostPart     = 0.5
	lightGrowth  = 1.5
	// A bucket of over idleRoom times its flow's share does not follow changes under idleChange,
	// which spares a write to the kernel at every move of the prices.
	idleRoom   = 2
	idleChange = 0.1
	// farBeyond times a limit is as good as infinite, and stays finite in arithmetic.
	farBeyond = 1000

	// A flow keeps a light one's queue for deepQueueLasts after it turns greedy, while that empties.
	deepQueueLasts = 3 * estimate.LongTrip
)

// Borrowing.
const (
	// A link with under leastRoom of its capacity to spare is full. That allows for prices that still move.
	leastRoom = 0.005
	// A light flow may use all the room on its path for freeLasts after a burst has begun.
	freeLasts = time.Second
	// A flood is held at its share until floodHold after the last sign of it. That is the time in which
	// its own bucket must take over from the scheduler's word.
	floodHold = 5 * time.Second
)

// Idle flows.
const (
	// Up to undampedFlows on a node, writing all their buckets costs too little to matter.
	undampedFlows = 32
	// A flow is active for activeLasts after a packet of its has waited, or a sample has had
	// activeBits, which is more than the least burst of a bucket. That spans the pauses of most
	// that switch on and off.
	activeLasts = 10 * time.Second
	activeBits  = 2*estimate.Frame + 1
	// A damped bucket falls if it is dampedFall times too fast, and rises if it is dampedRise
	// times too slow, once that has been so for pullLasts, in which prices settle.
	dampedFall = 1.5
	dampedRise = 1.25
	pullLasts  = 200 * time.Millisecond
	// After a fall it stays low until the load has been lighter for lowLasts. That bounds the
	// writes for 4,000 flows at a few hundred a second, whatever the load does.
	lowLasts = 30 * time.Second
	// It falls no lower than dampedFloor, so that a flow which starts does not run up a debt that
	// outlasts the sample. In that time this rate carries little more than any bucket's burst.
	dampedFloor = 700 * network.Kbit
)

// Status.
const (
	// A link is full from fullScale of its capacity on, which allows for prices that still move.
	// A flow is at a bound from atBound of it on, which allows for rounding.
	fullScale = 0.9
	atBound   = 0.999
	// Minimums overbook a link if they exceed it by more than the rounding in overbooked.
	overbooked = 1.001
)
