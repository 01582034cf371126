package datapath

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// dropCounter keeps a total going over counters that start again, as a new pipeline's do.
// It takes their rate too, since only here is it known when they were read.
type dropCounter struct {
	total, last uint64
	// rate is of the period that ended at since, with a total of before.
	rate    float64
	since   time.Duration
	before  uint64
	started bool
}

// QueueReport is a queue with the packets that it dropped in a second, between its last two readings.
type QueueReport struct {
	Queue
	DropRate float64
}

// growth takes a counter's next reading, and gives how much it has counted since the last.
func growth(last *uint64, next uint64) uint64 {
	grown := next
	if next >= *last {
		grown -= *last
	}
	*last = next
	return grown
}

func (c *dropCounter) follow(q Queue, readAt time.Duration) QueueReport {
	c.total += growth(&c.last, q.Dropped)
	switch period := readAt - c.since; {
	case !c.started:
		c.since, c.before, c.started = readAt, c.total, true
	case period >= verifyEvery:
		c.rate, c.since, c.before = float64(c.total-c.before)/period.Seconds(), readAt, c.total
	}
	return QueueReport{Queue{Bytes: q.Bytes, Dropped: c.total}, c.rate}
}

func (q *Queue) add(other Queue) { q.Bytes, q.Dropped = q.Bytes+other.Bytes, q.Dropped+other.Dropped }

// FlowQueue sums the buckets of flow i, as of the last second. It reports whether there are any.
func (d *Datapath) FlowQueue(i int) (_ QueueReport, found bool) {
	f := &d.flows[i]
	sum := Queue{Dropped: f.dropped.total}
	for j := range f.exits {
		if e := &f.exits[j]; e.pipeline != nil && e.pipeline.Rate(f.bucket) > 0 {
			q := e.pipeline.Queue(f.bucket)
			sum.add(Queue{Bytes: q.Bytes, Dropped: growth(&e.dropped, q.Dropped)})
			found = true
		}
	}
	return f.dropped.follow(sum, d.reconciledAt), found
}

// LinkQueues is what waits for a link.
type LinkQueues struct {
	// Root is in the interface's root qdisc, and Scheduler in the classes that share the link.
	Root, Scheduler QueueReport
	// Borrows says that there are such classes, and Transit that they are for every node's flows.
	Borrows, Transit bool
}

// LinkQueues gives those of link i, as of the last second. It reports whether the link is counted.
func (d *Datapath) LinkQueues(i int) (q LinkQueues, counted bool) {
	l := &d.links[i]
	p := l.pipeline
	if !d.isCounting(p) {
		return q, false
	}
	var scheduled Queue
	q.Borrows = len(p.scheduled) > 0
	q.Transit = q.Borrows && l.Schedule && l.guard.state != released
	for _, s := range p.shaped {
		if q.Borrows && s.class != noClass {
			scheduled.add(p.Queue(s.bucket))
		}
	}
	q.Root, q.Scheduler = l.rootDropped.follow(p.iface.Root, d.reconciledAt), l.dropped.follow(scheduled, d.reconciledAt)
	return q, true
}

// Shaped is an interface that has buckets.
type Shaped struct {
	Attachment
	Shaping
}

// Shaped lists them by name.
func (d *Datapath) Shaped() (all []Shaped) {
	for p := range maps.Values(d.pipelines) {
		if len(p.buckets) > 0 {
			all = append(all, Shaped{p.attachment, p.Shaping()})
		}
	}
	slices.SortFunc(all, func(a, b Shaped) int { return strings.Compare(a.String(), b.String()) })
	return all
}
