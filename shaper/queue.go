package shaper

import (
	"cmp"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// manyChanges at once are a move of the prices that reaches idle flows too.
const manyChanges = 64

// queue has the sizes, in bytes, of a bucket's queue and of its largest packet.
type queue struct {
	limit, largest uint32
	// target is fq_codel's, and zero for a FIFO.
	target time.Duration
}

// suits reports whether a size will do in place of the one wanted. A queue is a qdisc, and at
// each change to one systemd-networkd asks the kernel for classes. So it stays as it is through
// the usual moves of a rate, at the price of a quarter less room or half as much delay again.
func suits[T uint32 | time.Duration](size, wanted T) bool {
	return size >= wanted-wanted/4 && size <= wanted+wanted/2
}

// mostExtraDelay keeps that half from a queue that is long already, as for a distant flow.
const mostExtraDelay = 20 * time.Millisecond

// limitSuits is suits for the bytes that a queue holds.
func limitSuits(limit, wanted uint32, rate byteRate) bool {
	return suits(limit, wanted) && uint64(limit) <= uint64(wanted)+max(uint64(wanted/8), rate.bytesIn(mostExtraDelay))
}

// writeQueue queues the requests, if any, that fit a bucket's queue to a rate.
func (e *Egress) writeQueue(id uint16, rate byteRate, roundTrip time.Duration) error {
	c, frame := &e.classes[id], frameSize(e.mtu)
	q := queue{limit: queueLimit(rate, frame, roundTrip), largest: largestPacket(rate, frame)}
	fair := e.wantsFair(id, rate)
	if c.fair && !fair {
		e.dropQueue(id) // Only a new TBF comes with a FIFO.
	}
	// Under fq_codel the TBF's own limit does not apply.
	if !suits(c.queue.largest, q.largest) || !c.fair && !limitSuits(c.queue.limit, q.limit, rate) {
		e.shaper.conn.add(e.queueRequest(id, q))
		c.queue.largest = q.largest
		if !c.fair {
			c.queue.limit = q.limit
		}
	}
	q.target = codelTarget(rate, q.limit)
	if !fair || c.fair && limitSuits(c.queue.limit, q.limit, rate) && suits(c.queue.target, q.target) {
		return nil
	}
	err := e.setFairQueue(e.fairRequest(id, q, c.fair))
	if err == nil && e.fairQueues == present {
		c.queue.limit, c.queue.target, c.fair = q.limit, q.target, true
	}
	return err
}

// dropQueue removes a bucket's qdiscs with their packets.
func (e *Egress) dropQueue(id uint16) {
	e.shaper.conn.add(request{messageType: unix.RTM_DELQDISC, header: e.queueHeader(id)})
	e.classes[id].queue, e.classes[id].fair = queue{}, false
}

// canStay reports whether the queue of an idle bucket will do at a rate until its flow sends,
// though it may be far too deep.
func (e *Egress) canStay(id uint16, rate byteRate, roundTrip time.Duration) bool {
	c, frame := e.classes[id], frameSize(e.mtu)
	limit := queueLimit(rate, frame, roundTrip)
	return !e.history(id).busy && suits(min(c.queue.limit, limit), limit) && !c.mayClog(rate, frame)
}

// fitQueues makes the changes that were put off, to the queues of flows that send.
func (e *Egress) fitQueues() error {
	var err error
	for id := 0; err == nil && id < len(e.classes); id++ {
		if c, h := e.classes[id], e.history(uint16(id)); h.busy && c.queue != (queue{}) {
			err = e.writeQueue(uint16(id), c.rate, h.roundTrip)
		}
	}
	if err = cmp.Or(err, e.shaper.conn.flush()); err != nil {
		return fmt.Errorf("resizing the queues of %s: %w", e.Name, err)
	}
	return nil
}
