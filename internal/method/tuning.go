package method

import "time"

// restartGap lets a method that must start again after a change get somewhere between changes.
const restartGap = 250 * time.Millisecond

// FGM.
const (
	// For suspectFor after a reload or a change of paths, a price at which flows ask for less
	// than absurdScale of their link is dropped. FGM's own swings stay far above that, and within
	// that time every node has heard of the change and restarted.
	suspectFor  = time.Second
	absurdScale = 0.05
)

// Mirror.
const (
	// stepGap is the shortest time between two steps. Each costs two messages.
	stepGap = time.Millisecond
	// The coordinator polls every node each pollEvery while the averages move, which is about
	// as fast as a node can notice a change in its traffic. Once they have settled it rests.
	pollEvery = 50 * time.Millisecond
	// A flow that uses under negligibleShare of its path is left out of the answer to a poll.
	negligibleShare = 1e-4
	// However much light flows use, greedy ones share one part in leastParts of a link, since
	// the centre cannot step on a capacity of 0.
	leastParts = 100
)
