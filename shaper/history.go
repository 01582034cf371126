package shaper

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/vishvananda/netlink/nl"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// statistics is what HTB says of a class's traffic.
type statistics struct {
	// packets and bytes are in its queue.
	packets, bytes uint32
	// sent, in bytes, and drops are running totals.
	sent  uint64
	drops uint32
	// debt is as of the last packet sent.
	debt time.Duration
}

func parseStatistics(attributes []byte) (s statistics) {
	all := rtnetlink.Attribute(attributes, nl.TCA_STATS2)
	if basic := rtnetlink.Attribute(all, nl.TCA_STATS_BASIC); len(basic) >= 8 {
		s.sent = binary.NativeEndian.Uint64(basic)
	}
	if queue := rtnetlink.Attribute(all, nl.TCA_STATS_QUEUE); len(queue) >= 12 {
		s.packets, s.bytes = binary.NativeEndian.Uint32(queue), binary.NativeEndian.Uint32(queue[4:])
		s.drops = binary.NativeEndian.Uint32(queue[8:])
	}
	// In struct tc_htb_xstats, those of the ceil: a class that is out of the others still borrows.
	const tokensAt = 16
	if htb := rtnetlink.Attribute(all, nl.TCA_STATS_APP); len(htb) >= tokensAt+4 {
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
		h.drops = [2]uint32{h.drops[1], h.latest.drops}
	}
}

func (e *Egress) readStatistics() error {
	_, err := retryInterrupted(func() (struct{}, error) {
		return struct{}{}, e.shaper.conn.dump(e.listRequest(bucketsHandle), func(header *nl.TcMsg, attributes []byte) {
			if id := uint16(header.Handle); id != linkID {
				e.history(id).latest = parseStatistics(attributes)
			}
		})
	})
	if err != nil {
		return fmt.Errorf("listing the queues: %w", err)
	}
	return nil
}
