package datapath

import (
	"reflect"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/network"
)

const (
	// A rate that has moved by less than this part of itself is not worth a write: prices
	// never quite rest.
	negligibleRate network.Rate = 2e-4
	// negligibleRoundTrip is the jitter of a measurement, and small beside any queue.
	negligibleRoundTrip = 2 * time.Millisecond
)

// pipeline is a [Pipeline], and what the datapath remembers of it.
type pipeline struct {
	Pipeline
	attachment Attachment
	// layout is the latest one that the classifier fits. Counts follow its order.
	*layout
	// buckets follows shaped, with the settings that were last written.
	shaped  []*flow
	buckets []Bucket
	// writeFailed says that the kernel may have other settings.
	writeFailed bool

	// counts is the latest reading, and previous the one before.
	counts, previous Counts
	readFailed       bool

	iface   InterfaceState
	bypass  bypassDetector
	silence silenceDetector
	// strays is by watched flow.
	strays map[catalog.FlowID]strays
}

func (d *Datapath) attach(at Attachment, l *layout, shaped []*flow) (_ *pipeline, err error) {
	n := len(l.order)
	p := &pipeline{
		attachment: at, layout: l, shaped: shaped, strays: map[catalog.FlowID]strays{},
		counts: Counts{Offered: make([]uint64, n), Sent: make([]uint64, n), Waited: make([]uint64, n)},
	}
	for _, f := range shaped {
		p.buckets = append(p.buckets, Bucket{ID: f.bucket, Flow: l.rank[f.Position], Setting: f.bucketSetting()})
	}
	flows := make([]network.Flow, n)
	for i, f := range l.order {
		flows[i] = *f.Flow
	}
	p.Pipeline, err = d.kernel.Attach(at, Spec{Flows: flows, Exempt: d.config.Exempt, Buckets: p.buckets})
	return p, err
}

// fits reports whether attach would make the same classifier. After a reload that
// changes only rates, weights or paths, it would.
func (p *pipeline) fits(l *layout, shaped []*flow) bool {
	sameBucket := func(b Bucket, f *flow) bool { return b.ID == f.bucket && b.Flow == l.rank[f.Position] }
	samePackets := func(a, b *catalog.Flow) bool {
		return a == b || a.Node == b.Node && reflect.DeepEqual(a.Match, b.Match)
	}
	return slices.EqualFunc(p.buckets, shaped, sameBucket) && slices.EqualFunc(p.order, l.order, samePackets)
}

// writeSettings calls the kernel only if a setting has moved.
func (p *pipeline) writeSettings() error {
	changed := p.writeFailed
	for i, f := range p.shaped {
		b, want := &p.buckets[i], f.bucketSetting()
		if want.Rate > b.Rate*(1+negligibleRate) || want.Rate < b.Rate*(1-negligibleRate) {
			b.Rate, changed = want.Rate, true
		}
		if (want.RoundTrip - b.RoundTrip).Abs() > negligibleRoundTrip {
			b.RoundTrip, changed = want.RoundTrip, true
		}
	}
	if !changed {
		return nil
	}
	err := p.SetBuckets(p.buckets)
	p.writeFailed = err != nil
	return err
}

func (p *pipeline) read() error   { return p.takeReading(p.Read(&p.previous)) }
func (p *pipeline) detach() error { return p.takeReading(p.Detach(&p.previous)) }

// takeReading follows a call that has put a new reading in the lists of the oldest.
func (p *pipeline) takeReading(err error) error {
	p.readFailed = err != nil
	if err == nil {
		p.counts, p.previous = p.previous, p.counts
	}
	return err
}

func (p *pipeline) verify() (damage error) {
	p.iface, damage = p.Verify()
	return damage
}
