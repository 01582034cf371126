package shaper

import (
	"encoding/binary"
	"time"

	"github.com/vishvananda/netlink/nl"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// statistics is what HTB says of a class's traffic.
type statistics struct {
	// packets and bytes are in its queue.
	packets, bytes uint32
	// miscounted says that the kernel's own count of those bytes cannot be true.
	miscounted bool
	// sent, in bytes, and drops are running totals.
	sent  uint64
	drops uint32
	// shortages is a running total of the times that it had to wait or borrow.
	shortages uint32
	// debt is as of the last packet sent.
	debt time.Duration
}

// parseStatistics is for a bucket's class, which has the backlog of its TBF. In older kernels a
// TBF takes the segments of a packet off its bytes without having added them, so that count runs
// backwards for good.
func parseStatistics(attributes []byte) statistics {
	s := parseCounts(attributes)
	bytes := rtnetlink.Backlog(s.packets, s.bytes)
	s.bytes, s.miscounted = bytes, bytes != s.bytes
	return s
}

// parseCounts is for any class or qdisc.
func parseCounts(attributes []byte) (s statistics) {
	all := rtnetlink.Attribute(attributes, nl.TCA_STATS2)
	if basic := rtnetlink.Attribute(all, nl.TCA_STATS_BASIC); len(basic) >= 8 {
		s.sent = binary.NativeEndian.Uint64(basic)
	}
	if queue := rtnetlink.Attribute(all, nl.TCA_STATS_QUEUE); len(queue) >= 20 {
		s.packets, s.bytes = binary.NativeEndian.Uint32(queue), binary.NativeEndian.Uint32(queue[4:])
		s.drops, s.shortages = binary.NativeEndian.Uint32(queue[8:]), binary.NativeEndian.Uint32(queue[16:])
	}
	// In struct tc_htb_xstats. The tokens are the ceil's: a class that is out of the others still borrows.
	const borrowsAt, tokensAt = 4, 16
	if htb := rtnetlink.Attribute(all, nl.TCA_STATS_APP); len(htb) >= tokensAt+4 {
		s.shortages += binary.NativeEndian.Uint32(htb[borrowsAt:])
		s.debt = -tick * time.Duration(int32(binary.NativeEndian.Uint32(htb[tokensAt:])))
	}
	return s
}

// history is what a bucket's class does not remember.
type history struct {
	// bucket is as last given.
	bucket Bucket
	latest statistics
	// sent is the total at the later time in Egress.verifiedAt, and busy says that it had grown.
	sent uint64
	busy bool
	// The same for shortages, which say that packets have queued.
	shortages uint32
	queued    bool
	// idleListings is how many in a row have found it not busy.
	idleListings uint32
	dropped      dropCount
	// drops are the totals at the times in Egress.verifiedAt.
	drops [2]uint32
	// forgivenUntil is when the debts that were forgiven are all forgiveEvery apart.
	forgivenUntil time.Time
	// keepQueueUntil is when a debt that was not forgiven has run out.
	keepQueueUntil time.Time
}

func (e *Egress) history(id uint16) *history {
	e.histories = append(e.histories, make([]history, max(int(id)+1-len(e.histories), 0))...)
	return &e.histories[id]
}

// ageHistories follows a listing of the classes.
func (e *Egress) ageHistories() {
	e.verifiedAt = [2]time.Time{e.verifiedAt[1], time.Now()}
	for id := range e.histories {
		h := &e.histories[id]
		h.sent, h.busy = h.latest.sent, h.latest.sent != h.sent
		h.shortages, h.queued = h.latest.shortages, h.latest.shortages != h.shortages
		h.idleListings++
		if h.busy {
			h.idleListings = 0
		}
		h.drops = [2]uint32{h.drops[1], h.latest.drops}
	}
}
