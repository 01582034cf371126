package estimate

import (
	"time"

	"github.com/fairway-net/fairway/network"
)

// backlog is the queue that a link's load must have caused, worked out from the
// counters. Between a flow's start and the round that makes room for it, the
// link is overloaded, and the headroom alone would take seconds to undo that.
type backlog struct {
	bits     float64
	draining bool
	// justShaped says that traffic has just come under control. If it was TCP, it
	// has filled the buffer without ever exceeding the capacity by much.
	justShaped bool
	// packetOfEach is the bits in one packet of every flow that is sending. Buckets that
	// are in step, or that have just changed their rates, can queue as much without any
	// overload. Draining would not cure that queue: each end of it would make the next.
	packetOfEach float64
}

func (b *backlog) add(bytes uint64, elapsed time.Duration, capacity network.Rate) {
	carried := func(d time.Duration) float64 { return float64(capacity) * d.Seconds() }
	offered, threshold := float64(bytes)*8, carried(toleratedBacklog)+max(offloaded/2, b.packetOfEach)
	b.bits = min(max(b.bits+offered-carried(elapsed), 0), max(carried(deepestBuffer), 2*threshold))
	if b.justShaped && offered > busyShare*carried(elapsed) {
		b.bits = max(b.bits, carried(deepestBuffer/2))
	}
	b.justShaped = false
	b.draining = b.bits > threshold || b.draining && b.bits > carried(drainedBacklog)
}

// drainRate is the capacity to leave unused for now.
func (b *backlog) drainRate(capacity network.Rate) network.Rate {
	if !b.draining {
		return 0
	}
	return min(network.Rate(b.bits/drainTime.Seconds()), mostDrained*capacity)
}
