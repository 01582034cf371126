package shaper

import (
	"errors"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/network"
)

const (
	// A bucket gets fq_codel from fairOnRate up, and loses it under fairOffRate.
	// The gap is there because each change drops what is queued. In a slower bucket,
	// minFairMemory would let a sender that ignores loss queue for many seconds.
	fairOnRate  = 500 * network.Kbit
	fairOffRate = 250 * network.Kbit
	// minFairMemory holds the segments of one offloaded packet. If those overflow an
	// empty fq_codel under a TBF, the kernel's count of the backlog goes wrong.
	minFairMemory = 160 << 10
	// hashFlows costs about 2 KiB a bucket, where the default would cost 68 KiB.
	hashFlows = 32
)

// support is what is known of the kernel's fq_codel.
type support uint8

const (
	untried support = iota
	present
	absent
)

// wantsFair says whether a bucket should have fq_codel in place of its TBF's FIFO.
func (e *Egress) wantsFair(id uint16, rate byteRate) bool {
	if major := e.numbers.fqCodel(id); e.fairQueues == absent || handle(major) == bucketsHandle || inPool(major) || major <= maxBucketID {
		return false
	}
	if e.classes[id].fair {
		return rate.rate() >= fairOffRate
	}
	return rate.rate() >= fairOnRate && time.Now().After(e.history(id).keepQueueUntil)
}

// fairRequest adds or changes the fq_codel under a bucket's TBF, whose own limit
// then no longer applies.
func (e *Egress) fairRequest(id uint16, q queue, exists bool) request {
	// The kernel counts buffers, which are up to three times their frames. The
	// limit in packets only has to stay out of the way.
	memory := uint32(min(max(3*uint64(q.limit), minFairMemory), 1<<30))
	var options options
	options.add32(nl.TCA_FQ_CODEL_TARGET, uint32(q.target.Microseconds()))
	options.add32(nl.TCA_FQ_CODEL_INTERVAL, uint32(codelInterval(q.target).Microseconds()))
	options.add32(nl.TCA_FQ_CODEL_MEMORY_LIMIT, memory)
	options.add32(nl.TCA_FQ_CODEL_LIMIT, memory/256)
	options.add32(nl.TCA_FQ_CODEL_QUANTUM, uint32(frameSize(e.mtu)))
	// By default an overflow drops half of a connection's queue at once.
	options.add32(nl.TCA_FQ_CODEL_DROP_BATCH_SIZE, 1)
	if !exists {
		// The kernel refuses this in a change, even with the same value.
		options.add32(nl.TCA_FQ_CODEL_FLOWS, hashFlows)
	}
	return request{
		messageType: unix.RTM_NEWQDISC, flags: unix.NLM_F_CREATE | unix.NLM_F_REPLACE, kind: "fq_codel", options: options,
		header: e.header(e.queueHeader(id).Handle|1, handle(e.numbers.fqCodel(id))),
	}
}

// tryFQCodel finds out whether the kernel has fq_codel, on a bucket that wants it. That is done
// once, since each request for a missing module runs modprobe. Without it, the bucket stays as it is.
func (e *Egress) tryFQCodel(id uint16, q queue) error {
	c, conn := &e.classes[id], e.shaper.conn
	hadQueue := c.tbf != 0
	if !hadQueue {
		c.tbf = e.numbers.tbf(id)
		conn.add(e.queueRequest(id, q))
	}
	if err := conn.flush(); err != nil {
		return err
	}
	switch err := conn.do(e.fairRequest(id, q, c.fair)); {
	case errors.Is(err, unix.ENOENT):
		e.fairQueues = absent
	case err != nil:
		return err
	default:
		e.fairQueues, c.fair = present, true
	}
	if !hadQueue || c.fair && inPool(c.tbf) {
		e.dropQueue(id)
	}
	return nil
}
