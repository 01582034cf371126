package control

import "time"

const (
	// GlanceEvery is about what the end of a burst leaves a link idle.
	GlanceEvery = 4 * time.Millisecond
	// maxCounterStep bounds how far one message can move a counter, so that none can
	// bring it to the end of its range.
	maxCounterStep = 1 << 32
	// otherFileLasts is how long a node counts as having the file of its last message. That
	// covers the gaps between announcements, for one that is no neighbour.
	otherFileLasts = 5 * time.Second
)
