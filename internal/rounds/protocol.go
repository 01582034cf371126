package rounds

import "time"

// Agents of every release count on each other to keep to these.
const (
	// MinInterval is the shortest time between two rounds, which bounds their cost on a fast network.
	MinInterval = 5 * time.Millisecond
	// maxFastRounds is how many rounds follow at once after anything has moved. A rate takes
	// two to rise, and the rest carry the news to nodes that share no link with the cause.
	maxFastRounds = 4
)
