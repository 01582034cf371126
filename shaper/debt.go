package shaper

import "time"

// HTB sends a packet on credit, and then puts the class to sleep for as long as the packet
// takes at the rate of that moment: 1.5 s for a frame at 8 kbit/s. No change of rate
// shortens that debt. Only a new class is free of it, and the queue goes with the old one.

const (
	// longDebt leaves a raised bucket a fifth of its 50 ms for the writes.
	longDebt = 40 * time.Millisecond
	// A new class forgives the debt of one packet. So that a flow cannot live on that, a bucket
	// gets one every forgiveEvery, and mostForgiven in a row for a rate that rises in steps.
	forgiveEvery = time.Second
	mostForgiven = 3
	// A flow floods its bucket if it loses floodFactor packets for each that may pass. A TCP,
	// which sends as its packets arrive, loses at most about one.
	floodFactor = 3
)

// mayOwe reports whether a rise to a rate could be held up by a long debt.
func (c class) mayOwe(rate byteRate, frame uint64) bool {
	before, after := packetTime(c.ceil, frame), packetTime(rate, frame)
	return before > longDebt+longDebt/4 && after <= max(longDebt, before/4)
}

// mayClog reports whether a cut to a rate could leave offloaded packets in the queue, each
// of which would run up the debt of many frames.
func (c class) mayClog(rate byteRate, frame uint64) bool {
	return packetTime(rate, frame) > longDebt && c.queue.largest > 2*largestPacket(rate, frame)
}

// clearTheWay queues the requests that keep the past from holding up buckets whose rates are
// about to change a lot.
func (e *Egress) clearTheWay(buckets []Bucket) error {
	frame, listed, listedQueues := frameSize(e.mtu), false, false
	for _, i := range e.changed {
		b := buckets[i]
		c, rate := e.classes.get(b.ID), toByteRate(b.Rate)
		if !c.exists() || c.ceil == rate || !c.mayOwe(rate, frame) && !c.mayClog(rate, frame) {
			continue
		}
		if !listed {
			if err := e.readStatistics(); err != nil {
				return err
			}
			listed = true
		}
		// Only the qdiscs tell the true bytes, and all that fq_codel has dropped.
		if !listedQueues && e.history(b.ID).latest.packets > 0 && (rate < c.ceil || c.fair) {
			if err := e.readQueues(); err != nil {
				return err
			}
			listedQueues = true
		}
		if rate > c.ceil {
			e.forgive(b)
		} else if q, _ := e.queueFor(b); e.history(b.ID).latest.bytes > q.limit {
			e.history(b.ID).loseQueued()
			e.dropQueue(b.ID)
		}
	}
	return nil
}

// forgive replaces a class that has a long debt, if its flow can spare what is queued.
func (e *Egress) forgive(b Bucket) {
	id, h, now := b.ID, e.history(b.ID), time.Now()
	if h.latest.debt <= longDebt {
		return
	}
	if !e.canSpareQueue(id, now) || h.forgivenUntil.Sub(now) > (mostForgiven-1)*forgiveEvery {
		h.keepQueueUntil = now.Add(h.latest.debt + longDebt)
		return
	}
	h.forgivenUntil = now.Add(max(h.forgivenUntil.Sub(now), 0) + forgiveEvery)
	h.loseQueued()
	if b.borrows() {
		e.writeLink()
	}
	e.deleteClass(id)
	// A class is born with all its tokens, so it gets its bursts only with the next write.
	empty := e.classFor(b)
	empty.burst, empty.ceilBurst = 0, 0
	e.writeClass(id, empty)
}

// canSpareQueue reports whether a queue is empty, or its flow sends on whatever it loses. A
// TCP with its whole window in there would send nothing until a timeout, which the slow
// bucket has stretched to many times the debt.
func (e *Egress) canSpareQueue(id uint16, now time.Time) bool {
	c, h := e.classes[id], e.history(id)
	if c.fair {
		// fq_codel has room for far more than its limit, and HTB does not count its drops.
		return h.latest.packets == 0 || h.latest.bytes > c.queue.limit
	}
	allowed := c.ceil.bytesIn(now.Sub(e.verifiedAt[0])) / frameSize(e.mtu)
	return h.latest.packets == 0 || uint64(h.latest.drops-h.drops[0]) >= uint64(h.latest.packets)+floodFactor*allowed
}
