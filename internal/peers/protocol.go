package peers

import "time"

// Agents of every release count on each other to keep to these.
const (
	// Lease is how long a silent node is waited for. It covers a rest between rounds, and
	// then the time to notice that a NATS server hangs and to move to another.
	Lease = 1500 * time.Millisecond
	// RestInterval is the longest that a conversation pauses while nothing moves. It leaves most
	// of a lease for asking again.
	RestInterval = 400 * time.Millisecond
	// beaconEvery is how often a node speaks to its own name.
	beaconEvery = time.Second
)
