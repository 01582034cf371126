package scheduler

import (
	"time"

	"github.com/fairway-net/fairway/network"
)

// queueSizer chooses the size of a backlogged flow's queue. A long transfer gets a short one, for
// little delay. A reply, and a transfer that bursts push aside, get one that holds their whole window:
// a TCP that lost packets then would need seconds to fill the link again, and nothing here says how
// far it has to go.
type queueSizer struct {
	// peak is the flow's highest share of late, which holds until peakUntil.
	peak      network.Rate
	peakUntil time.Duration
	// pushedAside says that its class is entitled to far less at the moment.
	pushedAside bool
	deepUntil   time.Duration
}

// observe takes what the class was entitled to in a sample.
func (q *queueSizer) observe(backlogged bool, entitled network.Rate, now time.Duration) {
	switch {
	case !backlogged:
		q.deepUntil = max(q.deepUntil, now+longestReply)
	case entitled < pushedPart*q.peak:
		q.pushedAside = true
	case q.pushedAside && entitled >= keptPart*q.peak:
		q.pushedAside, q.deepUntil = false, now+deepLasts
	}
}

// usual takes the flow's share, and gives the rate for which to size its queue. If the file gives
// the queue's time, that is the share itself.
func (q *queueSizer) usual(share network.Rate, timed bool, now time.Duration) network.Rate {
	switch {
	case now >= q.peakUntil || timed:
		q.peak, q.peakUntil, q.pushedAside = share, now+peakLasts, false
	case share >= keptPart*q.peak:
		q.peak, q.peakUntil = max(q.peak, share), now+peakLasts
	}
	return q.peak
}
