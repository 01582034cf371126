package shaper

import (
	"time"

	"github.com/fairway-net/fairway/network"
)

// MinRate is the least rate that a bucket is given, so that no flow is cut off.
const MinRate = 8 * network.Kbit

// byteRate is a rate in bytes a second, the kernel's unit.
type byteRate uint64

func toByteRate(r network.Rate) byteRate {
	// The comparison also catches NaN. Rounding down keeps the sum within a link.
	if !(r > MinRate) {
		r = MinRate
	}
	return byteRate(min(r, 1000*network.Tbit) / 8)
}

func (r byteRate) rate() network.Rate { return network.Rate(r) * 8 }

// bytesIn is the number of bytes that the rate carries in d.
func (r byteRate) bytesIn(d time.Duration) uint64 { return uint64(float64(r) * d.Seconds()) }

// burst is how long a bucket's tokens last. Ten milliseconds ride out a late
// timer without losing any rate. A slow bucket gets more, towards one offloaded
// packet or fragmented datagram, and always two frames.
func burst(r byteRate, frame uint64) time.Duration {
	bytes := max(r.bytesIn(10*time.Millisecond), min(64<<10, r.bytesIn(40*time.Millisecond)), 2*frame)
	// HTB forgets tokens older than a minute.
	return min(time.Duration(float64(bytes)/float64(r)*float64(time.Second)), time.Minute)
}

const (
	// guaranteeBurst serves a bucket that was idle first for a while, which shortens small replies.
	// The link's class does not hold that back, but sharedBurst does.
	guaranteeBurst = 10 * time.Millisecond
	// linkBurst rides out a late timer. Whatever of it the link cannot take at once waits
	// there, in front of the traffic that belongs to no flow.
	linkBurst = 5 * time.Millisecond
	// pacedBurst takes its place for a bucket beside others that keep the link busy.
	pacedBurst = 2 * time.Millisecond
	// leastLinkPart keeps a link's rate at a hundredth of its capacity or more. HTB keeps a debt
	// as a time, so one packet at a tiny rate would stop all borrowing for seconds after a rise.
	leastLinkPart = 100
	// leastFrames in a queue let a TCP see a loss by its duplicate acknowledgements.
	leastFrames = 4
)

// sharedBurst is burst for the ceil of a bucket that borrows. It has no more bytes than the
// link's, since within its guarantee nothing else keeps the bucket from flooding the link.
func sharedBurst(ceil, capacity byteRate, frame uint64, paced bool) time.Duration {
	most := linkBurst
	if paced {
		most = pacedBurst
	}
	return time.Duration(min(float64(burst(ceil, frame)), float64(most)*max(float64(capacity)/float64(ceil), 1)))
}

// queueLimit is the most bytes that wait for tokens. Twenty milliseconds keep a
// TCP sender at the bucket's rate. Slow buckets get more, for two reasons. BBR
// keeps several offloaded packets in flight at any rate, and in less room loses
// its own retransmissions. And with under twenty frames, any TCP loses its
// acknowledgement clock and times out.
//
// A long round trip calls for more still. Cubic takes many seconds to open its
// window there, so it can only follow a rise in its rate with the window that it
// already has in the queue. Three round trips let it triple its rate at once.
func queueLimit(r byteRate, frame uint64, roundTrip time.Duration) uint32 {
	limit := max(
		r.bytesIn(20*time.Millisecond),
		r.bytesIn(min(3*roundTrip, 250*time.Millisecond)),
		min(256<<10, r.bytesIn(40*time.Millisecond)),
		min(32<<10, r.bytesIn(250*time.Millisecond)),
		leastFrames*frame,
	)
	return uint32(min(limit, 1<<30))
}

const (
	// A socket blocks once its buffer is all in the queue, so a shorter queue drops its packets
	// instead. The default buffer holds up to 208 KiB, and 140 KB of full frames. socketQueue
	// has room for the first, and for twice the second, since fq_codel aims at half its limit.
	socketQueue = 320 << 10
	// longestSocketQueue bounds that in a slow bucket.
	longestSocketQueue = 250 * time.Millisecond
)

// localQueueLimit is the least queue for a flow of this host's sockets.
func localQueueLimit(r byteRate) uint32 {
	return uint32(min(socketQueue, r.bytesIn(longestSocketQueue)))
}

// timedQueueLimit is queueLimit for a queue whose time is given.
func timedQueueLimit(r byteRate, frame uint64, d time.Duration) uint32 {
	return uint32(min(max(float64(r)*d.Seconds(), float64(leastFrames*frame)), 1<<30))
}

// codelTarget is the standing delay that fq_codel allows a connection: half of
// what a FIFO of the given limit holds. The usual 5 ms is less than one frame
// under 2.4 Mbit/s, and would take from TCP the queue that queueLimit explains.
func codelTarget(r byteRate, limit uint32) time.Duration {
	return time.Duration(float64(limit) / float64(r) / 2 * float64(time.Second))
}

// codelInterval is how long a sender gets to react to a drop. That takes a round
// trip with the queue in it, and the target already exceeds the bare round trip.
func codelInterval(target time.Duration) time.Duration { return max(100*time.Millisecond, 3*target) }

// largestPacket is the size above which an offloaded packet is split into its
// segments. Whole, 64 KiB would leave a 1 Mbit/s bucket twice a second.
func largestPacket(r byteRate, frame uint64) uint32 {
	return uint32(min(max(r.bytesIn(time.Millisecond), 2*frame), 1<<20))
}

// largestQueued keeps a few packets from filling a short queue.
func largestQueued(limit uint32, frame uint64) uint32 { return max(limit/leastFrames, uint32(2*frame)) }

// largestInTurn bounds the packets of a bucket that borrows. HTB gives a class a packet in each
// turn however small its quantum, so weights hold only if packets fit their quanta. A TBF drops a
// frame that is too large, so a single one has room for the link header of any device.
func largestInTurn(quantum uint32, frame uint64) uint32 { return max(quantum, uint32(frame)+128) }

// largestOffloaded is the usual limit of an offloaded packet, with the headers of its segments.
const largestOffloaded = 80 << 10

// quantum is the bytes of so many frames, and of one at least. The kernel's is a signed number.
func quantum(frames float64, frame uint64) uint32 {
	if !(frames > 1) { // Or NaN.
		return uint32(frame)
	}
	return uint32(min(frames*float64(frame), 1<<30))
}

// crowdedLimit is the limit of one of a crowd of FIFOs that have standing queues. Alone it has the
// whole queue. Many have three times that among them: each has the drops
// of its own connections, and they time out sooner in a short queue than in a part of a long one.
func crowdedLimit(q queue, crowd int) uint32 {
	return max(uint32(3*uint64(q.limit)/uint64(crowd+2)), q.largest)
}

// sparePart of a queue whose time was given is the limit of a FIFO that may be about to join a
// crowd. The kernel has no limit for the sum, and a crowd is only seen at the next check.
const sparePart = 4

// packetTime is how long the largest packet takes.
func packetTime(r byteRate, frame uint64) time.Duration {
	return time.Duration(float64(largestPacket(r, frame)) / float64(r) * float64(time.Second))
}

// frameSize allows for a link header and VLAN tags.
func frameSize(mtu int) uint64 { return uint64(mtu) + 32 }
