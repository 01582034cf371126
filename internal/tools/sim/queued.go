package sim

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

const (
	// step is the grain of [Queued].
	step = time.Millisecond
	// bucketBurst is as in the kernel.
	bucketBurst = 10 * time.Millisecond
	// linkBuffer is the longest queue at a link.
	linkBuffer = 100 * time.Millisecond
)

// Queued is traffic with short flows, queues and schedulers, in steps of a millisecond. Senders are
// ideal: they fill at once what the buckets and schedulers on their paths give them, and no more.
// Its lists follow the file, and can be changed between runs. Agents must have the world's own file.
type Queued struct {
	Flows []QueuedFlow
	Links []QueuedLink

	world *World
	// glanceAt has the nodes with flows that are bursting.
	glanceAt map[string]time.Duration
}

// QueuedFlow is what one flow sends, and what has come of it.
type QueuedFlow struct {
	// Greedy always has more to send. Constant is sent whatever is lost.
	Greedy   bool
	Constant network.Rate
	// Path is the links that it really crosses, in order.
	Path []int
	// Delivered is in bits, and Completions has how long each of its replies took.
	Delivered   float64
	Completions []time.Duration

	replies []reply
	// rate is its bucket's, or 0 without one.
	rate    network.Rate
	watched bool
	// These are bits: its bucket's tokens, and in this step what it offers and what its bucket lets pass.
	tokens, offered, allowed float64
	counts                   counts
}

type reply struct {
	bits    float64
	askedAt time.Duration
}

// QueuedLink is one link.
type QueuedLink struct {
	// Unmanaged is its traffic that matches no flow.
	Unmanaged network.Rate
	// Carried is the bits that it has been sent, and Delay the length of its queue.
	Carried float64
	Delay   time.Duration

	scheduler kernelScheduler
	// counts is by flow.
	counts    []counts
	unmatched float64
}

// counts are bits: since the last sample, and in all.
type counts struct{ offered, sent, waited, total float64 }

func (c *counts) add(offered, sent float64, waited bool) {
	c.offered, c.sent, c.total = c.offered+offered, c.sent+sent, c.total+sent
	if waited {
		c.waited += sent
	}
}

func (c *counts) take() sample.Flow {
	s := sample.Flow{Offered: uint64(c.offered / 8), Sent: uint64(c.sent / 8), Waited: uint64(c.waited / 8)}
	*c = counts{total: c.total}
	return s
}

// StartQueued starts with silent flows on the declared paths.
func (w *World) StartQueued() *Queued {
	q := &Queued{world: w, Flows: make([]QueuedFlow, len(w.plan.Flows)), Links: make([]QueuedLink, len(w.plan.Links)), glanceAt: map[string]time.Duration{}}
	for i := range q.Flows {
		q.Flows[i].Path = slices.Clone(w.plan.Flows[i].Path)
	}
	for i := range q.Links {
		q.Links[i] = QueuedLink{scheduler: newKernelScheduler(w.plan.Catalog, &w.plan.Links[i]), counts: make([]counts, len(q.Flows))}
	}
	w.every(step, step, q.advance)
	w.sampleAll(q.count)
	return q
}

// Reply gives a flow so many bytes to send, after those that it has.
func (q *Queued) Reply(flow, bytes int) {
	f := &q.Flows[flow]
	f.replies = append(f.replies, reply{8 * float64(bytes), q.world.Now})
}

func (q *Queued) advance() {
	q.readAgents()
	for i := range q.Flows {
		q.Flows[i].offer()
	}
	// What one scheduler holds back is left to the others at the next. A few passes settle that.
	for range 3 {
		for i := range q.Links {
			q.Links[i].scheduler.divide(func(flow int) float64 { return q.reaching(flow, i) })
		}
	}
	loads := make([]float64, len(q.Links))
	for i := range q.Flows {
		q.send(i, loads)
	}
	for i := range q.Links {
		l, capacity := &q.Links[i], float64(q.world.plan.Links[i].Capacity)
		unmatched := float64(l.Unmanaged) * step.Seconds()
		l.unmatched, l.Carried = l.unmatched+unmatched, l.Carried+loads[i]+unmatched
		l.Delay = min(max(l.Delay+time.Duration((loads[i]+unmatched)/capacity*float64(time.Second))-step, 0), linkBuffer)
	}
	q.wakeAgents()
}

// readAgents leaves what a stopped one has set.
func (q *Queued) readAgents() {
	for name, a := range q.world.agents {
		for i, flow := range a.plan.FlowsOf(name) {
			q.Flows[flow.Position].rate, q.Flows[flow.Position].watched = a.Ceiling(i), a.Watched(i)
		}
		for i, link := range a.plan.LinksOf(name) {
			q.Links[link.Position].scheduler.set(a.Schedule(i))
		}
	}
}

func (f *QueuedFlow) offer() {
	f.offered = float64(f.Constant) * step.Seconds()
	for _, r := range f.replies {
		f.offered += r.bits
	}
	if f.Greedy {
		f.offered = float64(10*network.Gbit) * step.Seconds()
	}
	f.allowed = f.offered
	if f.rate > 0 {
		f.tokens = min(f.tokens+float64(f.rate)*step.Seconds(), float64(f.rate)*bucketBurst.Seconds())
		f.allowed = min(f.offered, f.tokens)
	}
}

// reaching is the bits that a flow would bring to a link in this step, or 0 if that is not on its path.
func (q *Queued) reaching(flow, link int) float64 {
	f := &q.Flows[flow]
	at := slices.Index(f.Path, link)
	if at < 0 {
		return 0
	}
	bits := f.allowed
	for n, other := range f.Path {
		if n < at || n > at && f.Constant == 0 {
			bits = min(bits, q.Links[other].scheduler.limit(flow))
		}
	}
	return bits
}

func (q *Queued) send(flow int, loads []float64) {
	f := &q.Flows[flow]
	bits := f.allowed
	for _, link := range f.Path {
		if f.Constant == 0 {
			bits = min(bits, q.Links[link].scheduler.limit(flow))
		}
	}
	f.tokens -= bits
	f.counts.add(max(bits, float64(f.Constant)*step.Seconds()), bits, bits == f.allowed && bits < f.offered)
	arrival := q.world.Now
	for _, link := range f.Path {
		l := &q.Links[link]
		passed := min(bits, l.scheduler.limit(flow))
		l.counts[flow].add(bits, passed, passed < q.reaching(flow, link))
		bits, loads[link], arrival = passed, loads[link]+passed, arrival+l.Delay
	}
	f.Delivered += bits
	for len(f.replies) > 0 && bits > 0 {
		r := &f.replies[0]
		part := min(bits, r.bits)
		r.bits, bits = r.bits-part, bits-part
		if r.bits < 1 {
			f.Completions, f.replies = append(f.Completions, arrival-r.askedAt), f.replies[1:]
		}
	}
}

// wakeAgents tells them of packets that wait, and lets them glance.
func (q *Queued) wakeAgents() {
	w := q.world
	for _, name := range w.nodes {
		a := w.agents[name]
		if a == nil || a.frozen {
			continue
		}
		flows := a.plan.FlowsOf(name)
		for i, flow := range flows {
			if f := &q.Flows[flow.Position]; f.watched && f.allowed < f.offered {
				a.Burst(i, w.Now)
				if _, glancing := q.glanceAt[name]; !glancing {
					q.glanceAt[name] = w.Now
				}
				w.alarm(a, w.Now)
			}
		}
		if at, glancing := q.glanceAt[name]; !glancing || w.Now < at {
			continue
		}
		delete(q.glanceAt, name)
		read := func(glances []sample.Glance) {
			for i := range glances {
				glances[i].Sent = uint64(q.Flows[flows[glances[i].Flow].Position].counts.total / 8)
			}
		}
		if a.Glance(read, w.Now) {
			q.glanceAt[name] = w.Now + control.GlanceEvery
			w.alarm(a, w.Now)
		}
	}
}

// count fills in a sample. An agent that has just started must not get what was counted before.
func (q *Queued) count(a *agent, traffic *sample.Traffic) {
	fresh := q.world.Now > a.sampledAt+sampleEvery
	take := func(c *counts) sample.Flow {
		s := c.take()
		if !fresh {
			return s
		}
		return sample.Flow{}
	}
	traffic.Flows, traffic.Links = traffic.Flows[:0], traffic.Links[:0]
	for _, flow := range a.plan.FlowsOf(a.name) {
		traffic.Flows = append(traffic.Flows, take(&q.Flows[flow.Position].counts))
	}
	for _, link := range a.plan.LinksOf(a.name) {
		l := &q.Links[link.Position]
		counted := sample.Link{Counted: !link.IsBudget(), Scheduled: l.scheduler.flows}
		for i := range l.counts {
			if s := take(&l.counts[i]); s.Sent > 0 && counted.Counted {
				counted.Flows = append(counted.Flows, sample.Crossing{Flow: &a.plan.Flows[i], Bytes: s.Sent, Offered: s.Offered, Waited: s.Waited})
			}
		}
		if counted.Counted && !fresh {
			counted.Unmatched = uint64(l.unmatched / 8)
		}
		l.unmatched, traffic.Links = 0, append(traffic.Links, counted)
	}
}
