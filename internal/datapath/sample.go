package datapath

import (
	"errors"
	"fmt"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/sample"
)

// Sample gives the bytes since the last one, also across a change of catalog or of
// pipelines. The result holds until the next call. It also sets the buckets that share a
// flow's rate.
func (d *Datapath) Sample() *sample.Traffic {
	var failures error
	for at, p := range d.pipelines {
		if err := p.read(); err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", at, err))
		}
	}
	d.problems[countersTopic] = failures
	now := d.config.Now()
	d.traffic.Elapsed, d.sampledAt = now-d.sampledAt, now
	d.sampleFlows()
	d.findStrays()
	for i := range d.links {
		l, s := &d.links[i], &d.traffic.Links[i]
		*s = sample.Link{Counted: d.isCounting(l.pipeline), Flows: s.Flows[:0]}
		if s.Counted {
			d.sampleLink(l, s)
			d.guardTransit(l)
		}
		l.carried, l.carriedUnmatched = nil, 0
	}
	return &d.traffic
}

func (d *Datapath) sampleFlows() {
	elapsed, splitMoved := d.traffic.Elapsed, false
	for i := range d.flows {
		f, s := &d.flows[i], &d.traffic.Flows[i]
		*s, f.carried = f.carried, sample.Flow{}
		for j := range f.exits {
			d.sampleExit(f, &f.exits[j])
		}
		f.addExits(s, elapsed)
		if !d.config.DryRun && f.updateSplit(s.Sent, elapsed) {
			splitMoved = true
		}
	}
	if splitMoved {
		d.writeSettings()
	}
}

func (d *Datapath) sampleExit(f *flow, e *exit) {
	e.latest = sample.Flow{}
	if !d.isCounting(e.pipeline) {
		return
	}
	e.pipeline.addFlow(&e.latest, f.Flow)
	if e.guard.isIdle(e.latest) {
		return
	}
	// A packet that left before a rise has run up its debt at the lower rate.
	rate := min(e.pipeline.Rate(f.bucket), max(f.lowest, leastRate))
	if rate > 0 && len(e.pipeline.scheduled) > 0 && e.pipeline.shaped[e.place].class != noClass {
		rate = min(rate, e.pipeline.buckets[e.place].Share.Guarantee)
	}
	if e.guard.observe(e.latest, d.traffic.Elapsed, rate, e.iface.MTU) {
		d.state = d.state.afterChange()
	}
}

func (d *Datapath) isCounting(p *pipeline) bool {
	return p != nil && p.catalog == d.catalog && !p.readFailed
}

func (d *Datapath) sampleLink(l *link, s *sample.Link) {
	p := l.pipeline
	s.Unmatched, s.Scheduled = p.unmatched()+l.carriedUnmatched, p.scheduled
	for position, rank := range p.rank {
		f, bytes := &d.catalog.Flows[position], uint64(0)
		if rank != leftOut {
			bytes = p.counts.Sent[rank] - p.previous.Sent[rank]
		}
		if l.carried != nil {
			bytes += l.carried[f.ID]
		}
		if bytes > 0 {
			var here sample.Flow
			p.addFlow(&here, f)
			s.Flows = append(s.Flows, sample.Crossing{Flow: f, Bytes: bytes, Offered: here.Offered, Waited: here.Waited})
		}
	}
	for id, bytes := range l.carried {
		if d.catalog.Flow(id) == nil { // The flow has gone, but its bytes did load the link.
			s.Unmatched += bytes
		}
	}
}

// carry keeps the last bytes of a detached pipeline with the flows and links that it
// counted. It goes by ID, since positions may have changed.
func (d *Datapath) carry(p *pipeline) {
	left := map[catalog.FlowID]*catalog.Flow{}
	for _, was := range p.leaving {
		left[was.ID] = was.Flow
	}
	for i := range d.flows {
		f := &d.flows[i]
		if was := left[f.ID]; was != nil {
			p.addFlow(&f.carried, was)
		}
	}
	for i := range d.links {
		l := &d.links[i]
		if l.pipeline != p {
			continue
		}
		if l.carried == nil {
			l.carried = map[catalog.FlowID]uint64{}
		}
		l.carriedUnmatched += p.unmatched()
		for _, was := range p.order {
			if bytes := p.sent(was); bytes > 0 {
				l.carried[was.ID] += bytes
			}
		}
	}
}

// addFlow, sent and unmatched are about the time between the last two readings. A flow
// must be one of the pipeline's catalog.
func (p *pipeline) addFlow(to *sample.Flow, f *catalog.Flow) {
	if i := p.rank[f.Position]; i != leftOut {
		to.Offered += p.counts.Offered[i] - p.previous.Offered[i]
		to.Sent += p.counts.Sent[i] - p.previous.Sent[i]
		to.Waited += p.counts.Waited[i] - p.previous.Waited[i]
	}
}

func (p *pipeline) sent(f *catalog.Flow) uint64 {
	if i := p.rank[f.Position]; i != leftOut {
		return p.counts.Sent[i] - p.previous.Sent[i]
	}
	return 0
}

func (p *pipeline) unmatched() uint64 { return p.counts.Unmatched - p.previous.Unmatched }
