package shaper

import (
	"time"

	"github.com/fairway-net/fairway/network"
)

const (
	// bucketPackets is about the most that a bucket has waiting. The classifier only estimates
	// their number, and must stay under fq's limit even if all are of one connection.
	bucketPackets = connectionPackets * 3 / 4

	// A stamp cannot be taken back, and fq holds a connection until its first packet is due. So a
	// bucket in which one frame takes over longestGap has a queue of only briefWait, and follows a raise that soon.
	longestGap = 250 * time.Millisecond
	briefWait  = 50 * time.Millisecond

	// socketBuffer is the most that a socket of the default size sends before it blocks. A queue
	// that holds so much drops nothing of it. It is given where that takes up to longestSocketWait.
	socketBuffer      = 208 << 10
	longestSocketWait = 2 * time.Second
)

// Pace is a bucket in terms of departure times. It converts to package ebpf's type of the
// same name, which describes it.
type Pace struct {
	Rate            network.Rate
	Burst           time.Duration
	Wait, LocalWait time.Duration
	Packets         int
	Largest         int
}

// Pace sizes a bucket as its class and its queue would be. It ignores the share.
func (d *Departures) Pace(b Bucket) Pace {
	rate, frame := toByteRate(b.Rate), frameSize(d.egress.mtu)
	timeOf := func(bytes uint64) time.Duration {
		return time.Duration(float64(bytes) / float64(rate) * float64(time.Second))
	}
	limit := queueLimit(rate, frame, b.RoundTrip)
	if b.QueueTime > 0 {
		limit = timedQueueLimit(rate, frame, b.QueueTime)
	}
	p := Pace{
		Rate: rate.rate(), Burst: burst(rate, frame), Wait: min(timeOf(uint64(limit)), horizon/2), Packets: bucketPackets,
		// Nothing here can split a packet, and one of 64 KiB would silence 100 kbit/s for five seconds.
		Largest: int(min(max(rate.bytesIn(longestGap), leastFrames*frame), 1<<30)),
	}
	if timeOf(frame) > longestGap {
		p.Wait = briefWait
	}
	p.LocalWait = p.Wait
	if b.QueueTime == 0 && timeOf(socketBuffer) <= longestSocketWait {
		p.LocalWait = max(p.Wait, timeOf(socketBuffer))
	}
	return p
}
