package shaper

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Where a bucket cannot have fq_codel, a round robin keeps its connections apart: under its TBF,
// an HTB qdisc whose classes have no limit and a FIFO each. An eBPF filter selects the class.

const (
	// The classes, as in ebpf/c/queues.c: those for TCP's data, and then the others. The
	// last is for TCP's acknowledgements.
	fifos, tcpFIFOs = 32, 20
	// ackTurns lets the acknowledgements of a download keep up beside several uploads.
	ackTurns = 8

	// A round robin is some 70 objects in the kernel. Up to fewBuckets have one from the start,
	// since it cannot take the place of a FIFO without dropping what that holds. Of more, those
	// that have queued get one while their queue is empty, and lose it after idleListings.
	fewBuckets, idleListings = 16, 60

	// steadyChecks pass without a look at a round robin whose traffic stays as it was.
	steadyChecks = 7

	// The pool has handles for so many, each a block: the TBF's, the HTB's and the FIFOs'.
	poolSize, poolStart, blockSize = 64, 0xc000, 64
)

// roundRobins is the pool.
type roundRobins struct {
	enabled bool
	// taken has a bit for each place.
	taken  uint64
	places [poolSize]*roundRobin
	// buckets has the ID at each place, as of the last listing.
	buckets [poolSize]uint16
}

// roundRobin is what is known of one.
type roundRobin struct {
	tbf   uint16
	fifos [fifos]fifo
	// sending has a bit for each FIFO that has had packets lately, and holding for each that
	// had some at the last two checks, the earlier first.
	sending uint32
	holding [2]uint32
	// filled has a bit for each that was at least half full at the last check.
	filled uint32
	// rest is how many checks may yet be left out, and backlog the bucket's bytes at the last one.
	rest    int
	backlog uint32
}

// fifo has a FIFO's limit and its class's quantum, or zeros if unknown, and the bytes that it has sent.
type fifo struct {
	limit, quantum uint32
	sent           uint64
}

func inPool(major uint16) bool { return major >= poolStart && major < poolStart+poolSize*blockSize }

// roundRobinPlace gives the place in the pool of a TBF that has a round robin under it.
func roundRobinPlace(tbf uint16) (place uint16, ok bool) {
	return (tbf - poolStart) / blockSize, inPool(tbf) && tbf%blockSize == 0
}

// under gives the round robin under a TBF, or nil.
func (p *roundRobins) under(tbf uint16) *roundRobin {
	place, ok := roundRobinPlace(tbf)
	if !ok {
		return nil
	}
	if p.places[place] == nil {
		p.places[place] = &roundRobin{tbf: tbf}
	}
	return p.places[place]
}

// take gives the handle of the TBF of a free place.
func (p *roundRobins) take() uint16 {
	place := bits.TrailingZeros64(^p.taken)
	p.taken |= 1 << place
	return uint16(poolStart + place*blockSize)
}

func (p *roundRobins) release(tbf uint16) {
	if place, ok := roundRobinPlace(tbf); ok {
		p.taken &^= 1 << place
		p.places[place] = nil
	}
}

func (r *roundRobin) htb() uint32             { return handle(r.tbf + 1) }
func (r *roundRobin) class(i int) uint32      { return r.htb() | uint32(i+1) }
func (r *roundRobin) fifoHandle(i int) uint32 { return handle(r.tbf + 2 + uint16(i)) }

// mayHaveRoundRobin says whether a bucket without fq_codel should get one with its next TBF.
func (e *Egress) mayHaveRoundRobin(id uint16) bool {
	p := &e.roundRobins
	return p.enabled && bits.OnesCount64(p.taken) < poolSize && (e.count <= fewBuckets || e.history(id).queued)
}

// addRoundRobin queues the requests for a new one, behind that for its TBF. Until the filter is
// there packets wait in HTB's direct queue, which goes first, so none is passed by a later one.
func (e *Egress) addRoundRobin(r *roundRobin, b Bucket, q queue) {
	e.shaper.conn.add(htbRequest(e.header(handle(r.tbf)|1, r.htb())))
	e.fitRoundRobin(r, b, q)
	e.writeRoundRobinFilter(r)
}

func (e *Egress) writeRoundRobinFilter(r *roundRobin) {
	f := filter{ifindex: e.buckets.Attrs().Index, parent: r.htb(), handle: firstHandle, priority: 1}
	var options options
	options.add32(nl.TCA_BPF_FD, uint32(e.programs.RoundRobin))
	options.addText(nl.TCA_BPF_NAME, filterName)
	options.add32(nl.TCA_BPF_CLASSID, r.htb())
	options.add32(nl.TCA_BPF_FLAGS, nl.TCA_BPF_FLAG_ACT_DIRECT)
	e.shaper.conn.add(request{
		messageType: unix.RTM_NEWTFILTER, flags: unix.NLM_F_CREATE | unix.NLM_F_REPLACE, header: f.header(), kind: "bpf", options: options,
	})
}

// checkRoundRobin follows a listing of the buckets, and fits the FIFOs to their traffic.
func (e *Egress) checkRoundRobin(r *roundRobin, h *history) error {
	q, _ := e.queueFor(h.bucket)
	// One connection alone cannot exceed the limit. With a time given, a drop may call for a larger FIFO.
	grown := h.latest.bytes > max(q.limit, r.backlog+r.backlog/2)
	if r.rest > 0 && !grown && (h.bucket.QueueTime <= 0 || h.drops[0] == h.drops[1] && h.latest.packets == 0) {
		r.rest--
		return nil
	}
	intact, err := e.inspectRoundRobin(r, true)
	if err != nil {
		return err
	}
	if !intact {
		return errors.New("one was changed or removed")
	}
	before := r.fifos
	e.fitRoundRobin(r, h.bucket, q)
	r.rest, r.backlog = 0, h.latest.bytes
	if r.fifos == before && r.sending != 0 && r.holding[0] == r.holding[1] {
		r.rest = steadyChecks
	}
	return nil
}

// inspectRoundRobin notes which FIFOs are in use, and reports whether all parts are there. A
// periodic check also starts the next period.
func (e *Egress) inspectRoundRobin(r *roundRobin, periodic bool) (intact bool, err error) {
	if err := e.shaper.conn.flush(); err != nil {
		return false, err
	}
	var found, holding, filled uint32
	if periodic {
		r.sending = 0
	}
	err = e.list(e.listRequest(r.htb()), func() {}, func(header *nl.TcMsg, attributes []byte) {
		i := int(uint16(header.Handle)) - 1
		if i < 0 || i >= fifos || header.Info != r.fifoHandle(i) || parseClass(header, attributes).ceil != instant {
			return
		}
		s := parseCounts(attributes)
		found |= 1 << i
		if s.packets > 0 {
			holding |= 1 << i
		}
		if s.packets > 0 && s.bytes >= r.fifos[i].limit/2 {
			filled |= 1 << i
		}
		if s.packets > 0 || s.sent != r.fifos[i].sent {
			r.sending |= 1 << i
		}
		r.fifos[i].sent = s.sent
	})
	if err != nil || !periodic {
		return bits.OnesCount32(found) == fifos, err
	}
	r.holding, r.filled = [2]uint32{r.holding[1], holding}, filled
	filters, err := e.shaper.listFilters(e.buckets.Attrs().Index, r.htb())
	return bits.OnesCount32(found) == fifos && len(filters.ours) == 1, err
}

// crowd is how many FIFOs of the same kind as one, and including it, have a standing queue.
func (r *roundRobin) crowd(i int) int {
	kind := uint32(1)<<tcpFIFOs - 1
	if i >= tcpFIFOs {
		kind = ^kind
	}
	return max(bits.OnesCount32(r.holding[0]&r.holding[1]&kind), 1)
}

// timedCrowd is among how many FIFOs a queue whose time was given is divided, for one of them.
// Only one that queues, or that has few others beside it, gets more than the spare part.
func (r *roundRobin) timedCrowd(i int) int {
	queueing := r.holding[0]&r.holding[1] | r.filled
	crowd := bits.OnesCount32(queueing)
	switch {
	case r.sending&(1<<i) == 0:
		return sparePart
	case queueing&(1<<i) != 0:
		return crowd
	default:
		return max(crowd, min(bits.OnesCount32(r.sending), sparePart))
	}
}

// idleSlack is how many times too large a FIFO without packets may stay. One that is used is
// resized within a second. A write for each would keep systemd-networkd busy, and more so the
// more classes there are.
const idleSlack = 4

// fitRoundRobin queues the requests, if any, that fit the FIFOs to a bucket's queue.
func (e *Egress) fitRoundRobin(r *roundRobin, b Bucket, q queue) {
	for i := range r.fifos {
		f, limit, quantum := &r.fifos[i], q.limit, min(q.largest, largestOffloaded)
		if i == fifos-1 {
			quantum *= ackTurns
		}
		switch {
		case b.QueueTime > 0:
			limit = max(q.limit/uint32(r.timedCrowd(i)), q.largest)
		case r.sending&(1<<i) != 0:
			limit = crowdedLimit(q, r.crowd(i))
		case f.limit >= limit-limit/4 && (e.count > fewBuckets || f.limit/idleSlack <= limit):
			continue
		}
		if f.quantum < quantum-quantum/4 || f.quantum > 2*quantum {
			f.quantum = quantum
			tokens := ticks(time.Millisecond)
			e.shaper.conn.add(classRequest(e.header(r.htb(), r.class(i)),
				classParameters{rate: instant, ceil: instant, burst: tokens, ceilBurst: tokens, quantum: quantum}))
		}
		if !limitSuits(f.limit, limit, b) {
			f.limit = limit
			e.shaper.conn.add(fifoRequest(e.header(r.class(i), r.fifoHandle(i)), limit))
		}
	}
}

func fifoRequest(header nl.TcMsg, limit uint32) request {
	r := request{messageType: unix.RTM_NEWQDISC, flags: unix.NLM_F_CREATE | unix.NLM_F_REPLACE, kind: "bfifo", header: header}
	// A FIFO's options are no attributes, but its limit alone.
	r.options.length = len(binary.NativeEndian.AppendUint32(r.options.bytes(), limit))
	return r
}
