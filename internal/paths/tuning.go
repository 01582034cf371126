package paths

import (
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
)

// Observing.
const (
	// A flow that has moved or stopped is reported on for watchPeriods, so that a lost
	// message or a pause in the flow does not hide the news.
	watchPeriods = 4
	// declaredEvery thins, to one period in so many, what only serves to check declared paths.
	declaredEvery = 4
	// Every spotCheckEvery periods, a link reports on the next spotCheckFlows of each node's
	// flows, to catch in the end what is too small to be noticed otherwise.
	spotCheckEvery = 40
	spotCheckFlows = 32
)

// Learning.
const (
	// A flow crosses a link from leastShare of it on, and crosses it whole from wholeShare
	// on. Less is stray packets; and the link and the flow's node measure slightly different times.
	leastShare = 0.005
	wholeShare = 0.95
	// For the same reason, only the rates of a flow that has been steady for steadyFor, and
	// has sent leastToDivide bits in a period, can be divided.
	steadyFor     = estimate.Period + 50*time.Millisecond
	leastToDivide = 50 * estimate.Frame
	// A link must have seen what was sent between periodStart and periodEnd ago, however
	// late its message was.
	periodStart = estimate.Period - 100*time.Millisecond
	periodEnd   = 200 * time.Millisecond
	// A flow's connections trade rate among themselves. So a share that changes by less than
	// ignoredChange of itself stays, and under smoothedChange it moves half-way.
	ignoredChange  = 0.02
	smoothedChange = 0.1

	// A declared path is contradicted by offPathShare of its flow on another link. That
	// stands for conflictLasts, which lets one report be lost.
	offPathShare  = 0.05
	conflictLasts = 2*declaredEvery*estimate.Period + time.Second
)

// Announcing.
const (
	// Changed paths are announced at most every announceGap. All of a node's paths are asked
	// for, and repeated, at most every repeatGap. Each goes to every node.
	announceGap = 250 * time.Millisecond
	repeatGap   = 5 * time.Second
	// mismatchLasts is longer than an announcement takes to get everywhere.
	mismatchLasts = time.Second
)

// Limits.
const (
	// These keep a message well under the size that NATS allows. A link's name takes the
	// room of observationsPerLink observations.
	mostObservations    = 20000
	observationsPerLink = 8
	mostRoutes          = 500
	// mostUnknown is the number of flows that a live network can have.
	mostUnknown = 16384
)
