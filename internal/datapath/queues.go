package datapath

import (
	"maps"
	"slices"
	"strings"
)

// dropCounter keeps a total going over counters that start again, as a new pipeline's do.
type dropCounter struct{ total, last uint64 }

func (c *dropCounter) follow(count uint64) uint64 {
	if count < c.last {
		c.last = 0
	}
	c.total, c.last = c.total+count-c.last, count
	return c.total
}

func (q *Queue) add(other Queue) { q.Bytes, q.Dropped = q.Bytes+other.Bytes, q.Dropped+other.Dropped }

// FlowQueue sums the buckets of flow i, as of the last second. It reports whether there are any.
func (d *Datapath) FlowQueue(i int) (sum Queue, found bool) {
	f := &d.flows[i]
	for _, e := range f.exits {
		if e.pipeline != nil && e.pipeline.Rate(f.bucket) > 0 {
			sum.add(e.pipeline.Queue(f.bucket))
			found = true
		}
	}
	sum.Dropped = f.dropped.follow(sum.Dropped)
	return sum, found
}

// LinkQueues is what waits for a link.
type LinkQueues struct {
	// Root is in the interface's root qdisc, and Scheduler in the classes that share the link.
	Root, Scheduler Queue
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
	q.Root, q.Borrows = p.iface.Root, len(p.scheduled) > 0
	q.Transit = q.Borrows && l.Schedule && l.guard.state != released
	for _, s := range p.shaped {
		if q.Borrows && s.class != noClass {
			q.Scheduler.add(p.Queue(s.bucket))
		}
	}
	q.Root.Dropped, q.Scheduler.Dropped = l.rootDropped.follow(q.Root.Dropped), l.dropped.follow(q.Scheduler.Dropped)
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
