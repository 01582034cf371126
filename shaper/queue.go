package shaper

import (
	"cmp"
	"fmt"
	"math"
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

// limitSuits is suits for the bytes that a bucket's queue holds. A time that was asked for
// gets no more than an eighth on top.
func limitSuits(limit, wanted uint32, b Bucket) bool {
	extra := uint64(wanted / 8)
	if b.QueueTime <= 0 {
		extra = max(extra, b.usualRate().bytesIn(mostExtraDelay))
	}
	return suits(limit, wanted) && uint64(limit) <= uint64(wanted)+extra
}

// queueFor gives the queue that a bucket should have, and the size that no packet may
// exceed even for a while.
func (e *Egress) queueFor(b Bucket) (q queue, mostLargest uint32) {
	frame, usual := frameSize(e.mtu), b.usualRate()
	q.limit, mostLargest = queueLimit(usual, frame, b.RoundTrip), math.MaxUint32
	if b.QueueTime > 0 {
		q.limit = timedQueueLimit(usual, frame, b.QueueTime)
	}
	if b.borrows() {
		mostLargest = largestSharedPacket(e.link.capacity, frame)
	}
	q.largest = min(largestPacket(toByteRate(b.Rate), frame), largestQueued(q.limit, frame), mostLargest)
	q.target = codelTarget(usual, q.limit)
	return q, mostLargest
}

// writeQueue queues the requests, if any, that fit a bucket's queue to its settings.
func (e *Egress) writeQueue(b Bucket) error {
	id, c := b.ID, &e.classes[b.ID]
	q, mostLargest := e.queueFor(b)
	fair := e.wantsFair(id, b.usualRate())
	if c.fair && !fair {
		e.dropQueue(id) // Only a new TBF comes with a FIFO.
	}
	// Under fq_codel the TBF's own limit does not apply.
	if !suits(c.queue.largest, q.largest) || c.queue.largest > mostLargest || !c.fair && !limitSuits(c.queue.limit, q.limit, b) {
		e.shaper.conn.add(e.queueRequest(id, q))
		c.queue.largest = q.largest
		if !c.fair {
			c.queue.limit = q.limit
		}
	}
	if !fair || c.fair && limitSuits(c.queue.limit, q.limit, b) && suits(c.queue.target, q.target) {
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
func (e *Egress) canStay(b Bucket) bool {
	c := e.classes[b.ID]
	q, _ := e.queueFor(b)
	return !e.history(b.ID).busy && suits(min(c.queue.limit, q.limit), q.limit) && !c.mayClog(toByteRate(b.Rate), frameSize(e.mtu))
}

// fitQueues makes the changes that were put off, to the queues of flows that send.
func (e *Egress) fitQueues() error {
	var err error
	for id := 0; err == nil && id < len(e.classes); id++ {
		if c, h := e.classes[id], e.history(uint16(id)); h.busy && c.queue != (queue{}) {
			err = e.writeQueue(h.bucket)
		}
	}
	if err = cmp.Or(err, e.shaper.conn.flush()); err != nil {
		return fmt.Errorf("resizing the queues of %s: %w", e.Name, err)
	}
	return nil
}
