package ebpf

import (
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/network"
)

// As in c/departure.h.
const (
	costUnit    = 1 << 20
	connections = 1 << 13
)

// slowestPace keeps the cost of the longest packet within 64 bits.
const slowestPace = 8 * network.Kbit

// pacer is as in c/departure.h.
type pacer struct {
	cost, burst, wait, localWait, packets, largest atomic.Uint64

	turn, turnCost, owed atomic.Uint64
	_, _                 uint64
	meanLength, dropped  atomic.Uint64
	_                    [3]uint64
}

// heldBytes are those of a bucket that had to wait.
type heldBytes struct {
	// inherited were stamped by an earlier classifier, and departed were seen to have left.
	inherited, departed uint64
}

// Pace is the setting of a bucket under [Stamp].
type Pace struct {
	// Rate is taken to be at least 8 kbit/s.
	Rate network.Rate
	// Burst is how long unused time is saved.
	Burst time.Duration
	// A packet is dropped that would wait longer than Wait, or than LocalWait if it is from a
	// socket of this host, or behind more than about Packets others.
	Wait, LocalWait time.Duration
	Packets         int
	// Largest is the length above which an offloaded TCP packet is dropped, unless the
	// bucket has gone unused for as long as it takes.
	Largest int
}

// SetPace sets a bucket under [Stamp], which holds nothing back until then. It makes no system
// call, and ignores a bucket that is beyond those of the flows.
func (c *Classifier) SetPace(bucket uint16, pace Pace) {
	p := c.pacers.at(bucket)
	if p == nil {
		return
	}
	if !(pace.Rate > slowestPace) { // Also NaN.
		pace.Rate = slowestPace
	}
	p.burst.Store(uint64(pace.Burst))
	p.wait.Store(uint64(pace.Wait))
	p.localWait.Store(uint64(pace.LocalWait))
	p.packets.Store(uint64(pace.Packets))
	p.largest.Store(uint64(pace.Largest))
	p.cost.Store(max(uint64(math.Ceil(8*float64(time.Second)*costUnit/float64(pace.Rate))), 1))
}

// Follow queues each bucket's packets behind those that an earlier classifier has stamped
// for the same bucket, and counts those as they leave.
// Call it just before this one takes that one's place.
func (c *Classifier) Follow(earlier *Classifier) {
	for id := range min(len(c.pacers.values), len(earlier.pacers.values)) {
		to, from := &c.pacers.values[id], &earlier.pacers.values[id]
		c.held[id].inherited, _ = earlier.Queue(uint16(id))
		to.turn.Store(from.turn.Load())
		to.turnCost.Store(from.turnCost.Load())
		to.owed.Store(from.owed.Load())
		to.meanLength.Store(from.meanLength.Load())
	}
}

// Queue gives about how many bytes of a bucket wait for their time under [Stamp], and how
// many of its packets were dropped.
func (c *Classifier) Queue(bucket uint16) (bytes, dropped uint64) {
	p := c.pacers.at(bucket)
	if p == nil {
		return 0, 0
	}
	if c.stamped(int(bucket)) > c.held[bucket].departed {
		bytes = p.backlog(monotonicTime())
	}
	return bytes, p.dropped.Load()
}

// backlog takes all that waits to have been stamped at the last packet's rate. That packet
// leaves as it is paid for, so that a long one does not make a slow bucket look stuck.
func (p *pacer) backlog(now uint64) uint64 {
	turn, cost, owed := p.turn.Load(), p.turnCost.Load(), p.owed.Load()
	if cost == 0 {
		return 0
	}
	if turn > now {
		return (turn-now)*costUnit/cost + owed
	}
	paid := float64(now-turn) * costUnit / float64(min(cost, p.cost.Load()))
	return uint64(max(float64(owed)-paid, 0))
}

// stamped is all of a bucket's bytes that had to wait, whether or not they have left.
func (c *Classifier) stamped(bucket int) uint64 {
	return c.counters.byBucket()[2*bucket+1] + c.held[bucket].inherited
}

// updateDeparted takes what still waits off the bytes that the program counted as it stamped them.
func (c *Classifier) updateDeparted() {
	now := uint64(0)
	for id := range c.held {
		h, stamped := &c.held[id], c.stamped(id)
		if stamped == h.departed {
			continue
		}
		if now == 0 {
			now = monotonicTime()
		}
		h.departed = stamped - min(c.pacers.values[id].backlog(now), stamped-h.departed)
	}
}

func monotonicTime() uint64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Every kernel has this clock.
	return uint64(now.Nano())
}
