package peers

import "time"

const (
	// An overdue answer is asked for at intervals that double from firstRetry to lastRetry,
	// some twenty times within a lease. A lost node is asked every lostRetry.
	firstRetry    = 20 * time.Millisecond
	lastRetry     = 50 * time.Millisecond
	lostRetry     = 125 * time.Millisecond
	mostDoublings = 8
	// longestTimeout has a distant peer asked again before its answer can be here. Answers
	// then come within a lease of each other, even where a rest and a round trip take longer.
	longestTimeout = Lease / 2

	// The round trip falls at once, and rises by one part in rttSmoothing for each
	// answer, so that a passing queue does not count.
	rttSmoothing = 32

	// replayWindow is how long a sender's latest message shuts out earlier ones. With no
	// end to it, one wrong number would shut the sender out for good.
	replayWindow = 5 * time.Second

	// duplicateLasts is how long a duplicate's beacon counts, so that one may be lost.
	duplicateLasts = 2*beaconEvery + beaconEvery/2
	// beaconJitter is how much the delays of two beacons of a running agent may differ. A pair
	// that misses it only costs another second.
	beaconJitter = 50 * time.Millisecond
	// ageTolerance, in milliseconds, is how far a message's delay could distort an age.
	ageTolerance = 200
)
