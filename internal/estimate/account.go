package estimate

import (
	"time"

	"github.com/fairway-net/fairway/network"
)

// Account is the traffic of one node's flows on a link: what the link measures, and what
// the node reports.
type Account struct {
	node     string
	measured RateMeter
	bytes    uint64 // Of the sample being taken.

	// reported says that the node is live and reports on the link, as of since.
	reported bool
	since    time.Duration
	// sent is the node's last word on what its flows send, and allowed on what their
	// buckets let through. peaks has the most that it allowed in the horizon from peaksAt
	// on, and in the one before.
	sent, allowed network.Rate
	peaks         [2]network.Rate
	peaksAt       time.Duration
	// risingUntil is in the future for a moment after the node has been lost.
	risingUntil time.Duration
	// safe is what its buckets let through on declared paths once it has lost touch.
	safe network.Rate
}

// Reported reports whether the node is live and reports on the link. A nil account is not.
func (a *Account) Reported() bool { return a != nil && a.reported }

// Since is when it began to.
func (a *Account) Since() time.Duration { return a.since }

// Declared reports whether the file declares a path of the node's over the link: no safe rate is 0.
func (a *Account) Declared() bool { return a.safe > 0 }

// Rates gives what the link measures of the node's flows, and what the node says they send.
func (a *Account) Rates() (measured, sent network.Rate) { return a.measured.Rate(), a.sent }

// MarkUnreported says that the node no longer answers for this traffic.
func (a *Account) MarkUnreported() { a.reported = false }

// ExpectRise says that the node may be about to rise to its safe rates.
func (a *Account) ExpectRise(now time.Duration) { a.risingUntil = now + riseLasts }

// unseenRise is as much of that rise as the meter would be slow to notice.
func (a *Account) unseenRise(now time.Duration) network.Rate {
	if now >= a.risingUntil {
		return 0
	}
	return min(max(a.safe-a.measured.Rate(), 0), unseenShare*a.measured.Rate())
}

// MarkReported undoes MarkUnreported, as if the node had reported all along.
func (a *Account) MarkReported() { a.reported = true }

// RecordUsage takes a live node's word on its flows on the link.
func (l *Link) RecordUsage(a *Account, allowed, sent network.Rate, now time.Duration) {
	if !a.reported {
		a.reported, a.since = true, now
		if a.measured.Span() < Horizon || a.measured.Rate() > bucketTolerance*a.allowed+unshapedShare*l.Capacity {
			l.backlog.justShaped = true
		}
	}
	if now >= a.peaksAt+Horizon {
		a.peaks, a.peaksAt = [2]network.Rate{a.allowed, a.peaks[0]}, now
	}
	a.sent, a.allowed = sent, allowed
	a.peaks[0] = max(a.peaks[0], allowed)
}
