package view

import (
	"time"

	"github.com/fairway-net/fairway/bus"
)

const (
	// standingDelay is CoDel's target: a queue that stays above it does nothing for throughput.
	standingDelay = 5 * time.Millisecond
	// standingBytes is two full frames, which take longer than that on a slow link.
	standingBytes = 2 * 1514
	// standingFor takes three reports, since two repeat one reading of the kernel's queues.
	standingFor = 750 * time.Millisecond
)

// rootQueue is the part of a link's queue in which all traffic waits, or nil if unknown.
func (l *link) rootQueue() *bus.Queue {
	if l.RootQueue == nil {
		return nil
	}
	return &bus.Queue{
		QueueBytes: l.RootQueueBytes, QueueSeconds: 8 * float64(l.RootQueueBytes) / max(l.Capacity, 1),
		Dropped: l.RootDropped, DropRate: l.RootDropRate,
	}
}

// followRoot takes note of a report that arrived at now, before it counts as heard.
func (l *link) followRoot(now time.Time) {
	switch q := l.rootQueue(); {
	case q == nil || q.QueueBytes <= standingBytes || q.QueueSeconds <= standingDelay.Seconds():
		l.longSince = time.Time{}
	case l.longSince.IsZero() || now.Sub(l.heard) > SilentAfter:
		l.longSince = now
	}
}

// undecided reports whether a long queue in the root qdisc may yet be only a burst.
func (l *link) undecided() bool {
	return !l.longSince.IsZero() && l.heard.Sub(l.longSince) < standingFor
}

// A standing queue or drops in the root qdisc are a fault. In Fairway's own queues
// they are how a greedy sender is held to its share.
func (l *link) rootStanding() bool {
	return l.presence == live && !l.longSince.IsZero() && !l.undecided()
}
func (l *link) rootDropping() bool { return l.presence == live && dropsOf(l.rootQueue()) > 0 }
func (l *link) congested() bool    { return l.rootStanding() || l.rootDropping() }

// delayOf and dropsOf are -1 for a queue that is not known.
func delayOf(q *bus.Queue) float64 {
	if q == nil {
		return -1
	}
	return q.QueueSeconds
}

func dropsOf(q *bus.Queue) float64 {
	if q == nil {
		return -1
	}
	return q.DropRate
}
