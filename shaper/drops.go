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
	return Queue{Bytes: uint64(h.latest.bytes), Dropped: h.dropped.total}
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
	return h.latest.packets > 0 || h.latest.drops != h.dropped.ofClass || h.latest.sent-h.sent > uint64(q.limit)
}

// countDrops follows a listing of the classes. The kernel lists the qdiscs of all devices at
// once, so it is not asked while no queue can have dropped anything.
func (e *Egress) countDrops() error {
	needed, first := false, e.verifiedAt[1].IsZero()
	for id := 0; !needed && id < len(e.classes); id++ {
		needed = e.classes[id].tbf != 0 && e.history(uint16(id)).mayHaveDropped(e.classes[id].queue)
	}
	if !needed {
		return nil
	}
	r := request{messageType: unix.RTM_GETQDISC, header: e.header(0, 0)}
	err := e.list(r, func() {}, func(header *nl.TcMsg, attributes []byte) {
		id := e.numbers.bucketOfClass(uint16(header.Parent))
		if header.Ifindex != r.header.Ifindex || header.Parent&^0xffff != bucketsHandle || e.classes.get(id).tbf == 0 {
			return
		}
		h, drops := e.history(id), parseStatistics(attributes).drops
		if !first {
			h.dropped.total += uint64(drops - h.dropped.ofTBF)
		}
		h.dropped.ofTBF, h.dropped.ofClass = drops, h.latest.drops
	})
	if err != nil {
		return fmt.Errorf("listing the queues of %s: %w", e.Name, err)
	}
	return nil
}

// endQueue counts what the class has seen a queue drop that is about to be removed.
func (h *history) endQueue() {
	h.dropped = dropCount{total: h.dropped.total + uint64(h.latest.drops-h.dropped.ofClass), ofClass: h.latest.drops}
	h.latest.packets, h.latest.bytes = 0, 0
}

// loseQueued counts the packets of a queue that has just been listed, and is about to be removed.
func (h *history) loseQueued() { h.dropped.total += uint64(h.latest.packets) }
