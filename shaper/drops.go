package shaper

import (
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Queue is the state of a bucket's queue.
type Queue struct {
	// Bytes wait in it.
	Bytes uint64
	// Dropped is a running total of packets, since Prepare.
	Dropped uint64
}

// Queue is a bucket's as of the last Verify, or zero if there is no such bucket.
func (e *Egress) Queue(id uint16) Queue {
	if !e.classes.get(id).exists() {
		return Queue{}
	}
	h := e.history(id)
	return Queue{Bytes: uint64(h.latest.bytes), Dropped: h.dropped.total + uint64(h.latest.drops-h.dropped.ofClass)}
}

// dropCount adds up the drops of the queues that a bucket has had.
//
// An HTB class counts only the packets that its queue refused whole. The TBF also counts the
// segments of an offloaded packet, and all that fq_codel drops from further ahead.
type dropCount struct {
	total uint64
	// ofTBF and ofClass are the kernel's counts that total includes.
	ofTBF, ofClass uint32
}

// mayHaveDropped reports whether a queue can have been full since the listing before the latest.
func (h *history) mayHaveDropped(q queue) bool {
	// Unless its time was given, a queue holds more than a burst, and so fills only for want of tokens.
	mayFill := h.latest.shortages != h.shortages || h.bucket.QueueTime > 0
	return h.latest.packets > 0 || h.latest.drops != h.dropped.ofClass || mayFill && h.latest.sent-h.sent > uint64(q.limit)
}

// listedPerCheck bounds the cost of the qdiscs' listings: more buckets are listed less often. In
// between, what their classes count has to do.
const listedPerCheck = 1000

// followQueues follows a listing of the classes. The kernel lists the qdiscs of all devices at
// once, so it is not asked while no queue has packets or can have dropped any.
func (e *Egress) followQueues() error {
	for id := 0; id < len(e.classes) && !e.queuesDue; id++ {
		c := &e.classes[id]
		e.queuesDue = c.tbf != 0 && e.history(uint16(id)).mayHaveDropped(c.queue)
	}
	e.queuesCredit = min(e.queuesCredit+listedPerCheck, len(e.classes))
	if !e.queuesDue || e.queuesCredit < len(e.classes) && !e.verifiedAt[1].IsZero() {
		return nil
	}
	e.queuesDue, e.queuesCredit = false, 0
	return e.readQueues()
}

// readQueues takes the drops from each bucket's TBF, and the true bytes from the qdisc under that.
func (e *Egress) readQueues() error {
	r := request{messageType: unix.RTM_GETQDISC, header: e.header(0, 0), withHidden: true}
	adopting := e.verifiedAt[1].IsZero()
	err := e.list(r, func() {}, func(header *nl.TcMsg, attributes []byte) {
		major, minor := uint16(header.Parent>>16), uint16(header.Parent)
		if header.Ifindex != r.header.Ifindex {
			return
		}
		if id := e.bucketOfTBF(major); id != 0 {
			e.history(id).latest.bytes = parseCounts(attributes).bytes
			return
		}
		if id := e.numbers.bucketOfClass(minor); handle(major) == bucketsHandle && e.classes.get(id).tbf != 0 {
			h, drops := e.history(id), parseCounts(attributes).drops
			if !adopting {
				h.dropped.total += uint64(drops - h.dropped.ofTBF)
			}
			h.dropped.ofTBF, h.dropped.ofClass = drops, h.latest.drops
		}
	})
	if err != nil {
		return fmt.Errorf("listing the queues of %s: %w", e.Name, err)
	}
	return nil
}

// bucketOfTBF gives 0 for a major number that is not that of a bucket's TBF.
func (e *Egress) bucketOfTBF(major uint16) uint16 {
	id := e.numbers.tbf(major)
	if place, ok := roundRobinPlace(major); ok {
		id = e.roundRobins.buckets[place]
	}
	if major == 0 || e.classes.get(id).tbf != major {
		return 0
	}
	return id
}

// endQueue counts what the class has seen a queue drop that is about to be removed.
func (h *history) endQueue() {
	h.dropped = dropCount{total: h.dropped.total + uint64(h.latest.drops-h.dropped.ofClass), ofClass: h.latest.drops}
	h.latest.packets, h.latest.bytes = 0, 0
}

// loseQueued counts the packets, as of the last listing, of a queue that is about to be removed.
func (h *history) loseQueued() {
	h.dropped.total += uint64(h.latest.packets)
	h.latest.packets = 0
}
