package rounds

import "time"

// Agents of every release count on each other to keep to these.
const (
	// MinInterval is the shortest time between two rounds.
	MinInterval = 5 * time.Millisecond
	// restInterval is the pause between rounds while nothing moves. It leaves most of a
	// lease for asking again.
	restInterval = 400 * time.Millisecond
	// maxFastRounds is how many rounds follow at once after anything has moved.
	maxFastRounds = 4
)
