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

// queueFor gives the queue that a bucket should have, and a size that its largest packet
// must not exceed even within the slack of suits.
func (e *Egress) queueFor(b Bucket) (q queue, mostLargest uint32) {
	frame, usual := frameSize(e.mtu), b.usualRate()
	q.limit, mostLargest = queueLimit(usual, frame, b.RoundTrip), math.MaxUint32
	if b.QueueTime > 0 {
		q.limit = timedQueueLimit(usual, frame, b.QueueTime)
	} else if b.Local {
		q.limit = max(q.limit, localQueueLimit(usual))
	}
	if b.borrows() {
		mostLargest = largestInTurn(quantum(b.Share.Quantum, frame), frame)
	}
	q.largest = min(largestPacket(usual, frame), largestQueued(q.limit, frame), mostLargest)
	q.target = codelTarget(usual, q.limit)
	return q, mostLargest
}

// writeQueue queues the requests, if any, that fit a bucket's queue to its settings.
func (e *Egress) writeQueue(b Bucket) error {
	id, c := b.ID, &e.classes[b.ID]
	q, mostLargest := e.queueFor(b)
	if e.fairQueues == untried && e.wantsFair(id, b.usualRate()) {
		if err := e.tryFQCodel(id, q); err != nil {
			return err
		}
	}
	fair := e.wantsFair(id, b.usualRate())
	if err := e.dropOtherQueue(id, fair); err != nil {
		return err
	}
	isNew := c.tbf == 0
	if isNew {
		c.tbf = e.numbers.tbf(id)
		if !fair && e.mayHaveRoundRobin(id) {
			c.tbf = e.roundRobins.take()
		}
	}
	// The TBF's own limit applies only to its own FIFO.
	r := e.roundRobins.under(c.tbf)
	ownFIFO, fits := !c.fair && r == nil, limitSuits(c.queue.limit, q.limit, b)
	if !suits(c.queue.largest, q.largest) || c.queue.largest > mostLargest || ownFIFO && !fits {
		e.shaper.conn.add(e.queueRequest(id, q))
		c.queue.largest = q.largest
		if ownFIFO {
			c.queue.limit = q.limit
		}
	}
	switch {
	case fair && (!c.fair || !fits || !suits(c.queue.target, q.target)):
		e.shaper.conn.add(e.fairRequest(id, q, c.fair))
		c.queue.limit, c.queue.target, c.fair = q.limit, q.target, true
	case r != nil && isNew:
		c.queue.limit = q.limit
		e.addRoundRobin(r, b, q)
	case r != nil && !fits:
		// Only the FIFOs that are in use follow closely.
		if _, err := e.inspectRoundRobin(r, false); err != nil {
			return err
		}
		c.queue.limit = q.limit
		e.fitRoundRobin(r, b, q)
	}
	return nil
}

// dropOtherQueue removes a queue that cannot be changed into the one wanted.
func (e *Egress) dropOtherQueue(id uint16, fair bool) error {
	c := e.classes[id]
	r := e.roundRobins.under(c.tbf)
	switch {
	case c.fair && !fair, r != nil && (fair || !e.roundRobins.enabled):
		e.history(id).loseQueued()
		e.dropQueue(id) // Only a new TBF comes with a FIFO.
	case fair && !c.fair && c.tbf != 0:
		e.history(id).loseQueued() // fq_codel takes the place of the FIFO.
	case r != nil && c.queue == (queue{}):
		// It is an earlier process's, or a write has failed.
		*r = roundRobin{tbf: r.tbf}
		intact, err := e.inspectRoundRobin(r, true)
		if err != nil {
			return err
		}
		if intact {
			e.writeRoundRobinFilter(r)
		} else {
			e.dropQueue(id)
		}
	}
	return nil
}

// dropQueue removes a bucket's qdiscs with their packets.
func (e *Egress) dropQueue(id uint16) {
	e.shaper.conn.add(request{messageType: unix.RTM_DELQDISC, header: e.queueHeader(id)})
	e.forgetQueue(id)
}

func (e *Egress) forgetQueue(id uint16) {
	c := &e.classes[id]
	e.roundRobins.release(c.tbf)
	e.history(id).endQueue()
	c.tbf, c.queue, c.fair = 0, queue{}, false
}

// canStay reports whether the queue of an idle bucket will do until its flow sends. Among
// many changes it will even if it is far too deep, or its packets too large for its turn.
func (e *Egress) canStay(b Bucket, amongMany bool) bool {
	c := &e.classes[b.ID]
	if !amongMany && !b.borrows() || e.history(b.ID).busy || c.mayClog(toByteRate(b.Rate), frameSize(e.mtu)) {
		return false
	}
	q, mostLargest := e.queueFor(b)
	if amongMany {
		return suits(min(c.queue.limit, q.limit), q.limit)
	}
	return limitSuits(c.queue.limit, q.limit, b) && c.queue.largest <= mostLargest
}

// fitQueues makes the changes that were put off, and those that the traffic calls for.
func (e *Egress) fitQueues() error {
	var err error
	for id := 0; err == nil && id < len(e.classes); id++ {
		if e.classes[id].queue != (queue{}) {
			err = e.fitQueue(uint16(id))
		}
	}
	if err = cmp.Or(err, e.shaper.conn.flush()); err != nil {
		return fmt.Errorf("checking the queues of %s: %w", e.Name, err)
	}
	return nil
}

// shouldReplaceQueue reports whether a bucket that has just been listed should gain or lose a round robin.
func (e *Egress) shouldReplaceQueue(id uint16) bool {
	c, h := &e.classes[id], e.history(id)
	switch {
	case c.fair, h.latest.miscounted && h.latest.packets == 0:
		// The kernel logs a warning at the removal of a qdisc that has bytes but no packets.
		return false
	case inPool(c.tbf):
		return e.count > fewBuckets && h.idleListings >= idleListings && h.latest.packets == 0
	}
	return e.mayHaveRoundRobin(id) && !e.wantsFair(id, h.bucket.usualRate()) && e.canSpareQueue(id, time.Now())
}

func (e *Egress) fitQueue(id uint16) error {
	c, h := &e.classes[id], e.history(id)
	r := e.roundRobins.under(c.tbf)
	switch {
	case e.shouldReplaceQueue(id):
		h.loseQueued()
		e.dropQueue(id)
	case r != nil && (h.busy || h.drops[0] != h.drops[1] || r.sending != 0):
		if err := e.checkRoundRobin(r, h); err != nil {
			return err
		}
	case !h.busy:
		return nil
	}
	return e.writeQueue(h.bucket)
}
