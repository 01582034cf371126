package view

import (
	"time"

	"github.com/fairway-net/fairway/bus"
)

const (
	// reportsPerReading is how many reports repeat one reading of the kernel's queues.
	// A drop rate is taken over a multiple of it, or it would swing between zero and double.
	reportsPerReading = 2
	// trendLength covers two seconds.
	trendLength = 2*reportsPerReading + 1
	// shortestTrend keeps reports that arrive in a bunch from passing for a high rate.
	shortestTrend = 750 * time.Millisecond
	// standingDelay is CoDel's target: a queue that stays above it does nothing for throughput.
	standingDelay = 5 * time.Millisecond
	// standingBytes is two full frames, which take longer than that on a slow link.
	standingBytes = 2 * 1514
)

// queueTrend is the latest reports of one queue, the newest last.
type queueTrend struct {
	readings [trendLength]queueReading
	count    int
}

type queueReading struct {
	at             time.Time
	bytes, dropped uint64
}

// add starts afresh after a silence, and when the total does. The queue may be nil.
func (t *queueTrend) add(q *bus.Queue, now time.Time) {
	if q == nil {
		*t = queueTrend{}
		return
	}
	if last := t.latest(); q.Dropped < last.dropped || now.Sub(last.at) > SilentAfter {
		t.count = 0
	}
	copy(t.readings[:], t.readings[1:])
	t.readings[trendLength-1], t.count = queueReading{now, q.QueueBytes, q.Dropped}, min(t.count+1, trendLength)
}

func (t *queueTrend) latest() queueReading { return t.readings[trendLength-1] }

// window is the reports that a rate can be taken over, or nil if there are too few.
func (t *queueTrend) window() []queueReading {
	steps := max(t.count-1, 0) / reportsPerReading * reportsPerReading
	window := t.readings[trendLength-1-steps:]
	if t.latest().at.Sub(window[0].at) < shortestTrend {
		return nil
	}
	return window
}

// dropRate is in packets a second. A total of zero needs no window.
func (t *queueTrend) dropRate() (rate float64, known bool) {
	window, last := t.window(), t.latest()
	if window == nil {
		return 0, t.count > 0 && last.dropped == 0
	}
	return float64(last.dropped-window[0].dropped) / last.at.Sub(window[0].at).Seconds(), true
}

func (t *queueTrend) dropping() bool {
	rate, _ := t.dropRate()
	return rate > 0
}

// leastBytes is the part of the queue that never drained, or 0 without a window.
func (t *queueTrend) leastBytes() (least uint64) {
	for i, r := range t.window() {
		if i == 0 || r.bytes < least {
			least = r.bytes
		}
	}
	return least
}

// unsettled reports whether the drop rate is yet to be learned from more reports.
func (t *queueTrend) unsettled() bool {
	_, known := t.dropRate()
	return t.count > 0 && !known
}

// rootQueue is the part of a link's queue in which all traffic waits, or nil if unknown.
func (l *link) rootQueue() *bus.Queue {
	if l.RootQueue == nil {
		return nil
	}
	return &bus.Queue{QueueBytes: l.RootQueueBytes, QueueSeconds: l.secondsFor(l.RootQueueBytes), Dropped: l.RootDropped}
}

func (l *link) secondsFor(bytes uint64) float64 { return 8 * float64(bytes) / max(l.Capacity, 1) }

func (l *link) long(bytes uint64) bool {
	return bytes > standingBytes && l.secondsFor(bytes) > standingDelay.Seconds()
}

// A standing queue or drops in the root qdisc are a fault. In Fairway's own queues
// they are how a greedy sender is held to its share.
func (l *link) rootStanding() bool { return l.presence == live && l.long(l.rootTrend.leastBytes()) }
func (l *link) rootDropping() bool { return l.presence == live && l.rootTrend.dropping() }
func (l *link) congested() bool    { return l.rootStanding() || l.rootDropping() }

// unsettled also waits to see whether a long queue in the root qdisc drains.
func (l *link) unsettled() bool {
	return l.trend.unsettled() || l.rootTrend.unsettled() || l.rootTrend.window() == nil && l.long(l.rootTrend.latest().bytes)
}
