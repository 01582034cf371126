package method

import "time"

// restartGap lets a method that must start again after a change get somewhere between changes.
const restartGap = 250 * time.Millisecond

// FGM.
const (
	// For suspectFor after a reload or a change of paths, a price at which flows ask for less
	// than absurdScale of their link is dropped.
	suspectFor  = time.Second
	absurdScale = 0.05
)

// Mirror.
const (
	// stepGap is the shortest time between two steps. Each costs two messages.
	stepGap = time.Millisecond
	// The coordinator polls every node each pollEvery while the averages move. Once they have
	// settled it steps and polls each restEvery, which leaves most of a lease for retries.
	pollEvery = 50 * time.Millisecond
	restEvery = 400 * time.Millisecond
	// A flow that uses under idleShare of its path is left out of the answer to a poll.
	idleShare = 1e-4
	// However much light flows use, greedy ones share one part in leastParts of a link.
	leastParts = 100
)
