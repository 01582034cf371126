package datapath

import (
	"errors"
	"fmt"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/sample"
)

// Sample gives the bytes since the last one, also across a change of catalog or of
// pipelines. The result holds until the next call.
func (d *Datapath) Sample() *sample.Traffic {
	d.counterProblem = nil
	for at, p := range d.pipelines {
		if err := p.read(); err != nil {
			d.counterProblem = errors.Join(d.counterProblem, fmt.Errorf("%s: %w", at, err))
		}
	}
	now := d.config.Now()
	d.traffic.Elapsed, d.sampledAt = now-d.sampledAt, now
	for i := range d.flows {
		f := &d.flows[i]
		d.traffic.Flows[i], f.carried = f.carried, sample.Flow{}
		if d.isCounting(f.pipeline) {
			f.pipeline.addFlow(&d.traffic.Flows[i], f.Position)
		}
	}
	for i := range d.links {
		l, s := &d.links[i], &d.traffic.Links[i]
		*s = sample.Link{Counted: d.isCounting(l.pipeline), Flows: s.Flows[:0]}
		if s.Counted {
			d.sampleLink(l, s)
		}
		l.carried, l.carriedUnmatched = nil, 0
	}
	return &d.traffic
}

func (d *Datapath) isCounting(p *pipeline) bool {
	return p != nil && p.catalog == d.catalog && !p.readFailed
}

func (d *Datapath) sampleLink(l *link, s *sample.Link) {
	p := l.pipeline
	s.Unmatched = p.unmatched() + l.carriedUnmatched
	for position := range d.catalog.Flows {
		f, bytes := &d.catalog.Flows[position], p.sent(position)
		if l.carried != nil {
			bytes += l.carried[f.ID]
		}
		if bytes > 0 {
			s.Flows = append(s.Flows, sample.Crossing{Flow: f, Bytes: bytes})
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
	for i := range d.flows {
		f := &d.flows[i]
		if was := p.catalog.Flow(f.ID); was != nil && f.pipeline == p {
			p.addFlow(&f.carried, was.Position)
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
		for position, was := range p.catalog.Flows {
			if bytes := p.sent(position); bytes > 0 {
				l.carried[was.ID] += bytes
			}
		}
	}
}

// addFlow, sent and unmatched are about the time between the last two readings.
func (p *pipeline) addFlow(to *sample.Flow, position int) {
	to.Offered += p.counts.Offered[position] - p.previous.Offered[position]
	to.Sent += p.sent(position)
	to.Waited += p.counts.Waited[position] - p.previous.Waited[position]
}

func (p *pipeline) sent(position int) uint64 {
	return p.counts.Sent[position] - p.previous.Sent[position]
}

func (p *pipeline) unmatched() uint64 { return p.counts.Unmatched - p.previous.Unmatched }
