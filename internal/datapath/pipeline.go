package datapath

import (
	"fmt"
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

	// A classifier looks bypassed if its interface sends more than bypassFactor times what it
	// counted, and bypassSlack bytes. The two are read at different moments, and may differ
	// by an offloaded packet.
	bypassFactor = 2
	bypassSlack  = 64 << 10
	// bypassChecks in a row must say so, since a deep queue goes on sending for a while.
	bypassChecks = 3
)

// pipeline is a [Pipeline], and what the datapath remembers of it.
type pipeline struct {
	Pipeline
	attachment Attachment
	// catalog is the latest one that the classifier fits. Counts follow its flows.
	catalog *catalog.Catalog
	// buckets follows shaped, with the settings that were last written.
	shaped  []*flow
	buckets []Bucket
	// writeFailed says that the kernel may have other settings.
	writeFailed bool

	// counts is the latest reading, and previous the one before.
	counts, previous Counts
	readFailed       bool

	iface  InterfaceState
	bypass bypassDetector
}

func (d *Datapath) attach(at Attachment, shaped []*flow) (_ *pipeline, err error) {
	n := len(d.catalog.Flows)
	p := &pipeline{
		attachment: at, catalog: d.catalog, shaped: shaped,
		counts: Counts{Offered: make([]uint64, n), Sent: make([]uint64, n), Waited: make([]uint64, n)},
	}
	for _, f := range shaped {
		p.buckets = append(p.buckets, Bucket{ID: f.bucket, Flow: f.Position, Setting: f.setting})
	}
	// The classifier has every flow of the file, since any of them may cross a link.
	p.Pipeline, err = d.kernel.Attach(at, Spec{Flows: d.catalog.File.Flows, Exempt: d.config.Exempt, Buckets: p.buckets})
	return p, err
}

// fits reports whether attach would make the same classifier. After a reload that
// changes only rates, weights or paths, it would.
func (p *pipeline) fits(c *catalog.Catalog, shaped []*flow) bool {
	sameBucket := func(b Bucket, f *flow) bool { return b.ID == f.bucket && b.Flow == f.Position }
	samePackets := func(a, b catalog.Flow) bool { return a.Node == b.Node && reflect.DeepEqual(a.Match, b.Match) }
	return slices.EqualFunc(p.buckets, shaped, sameBucket) && (p.catalog == c || slices.EqualFunc(p.catalog.Flows, c.Flows, samePackets))
}

// writeSettings calls the kernel only if a setting has moved.
func (p *pipeline) writeSettings() error {
	changed := p.writeFailed
	for i, f := range p.shaped {
		b, want := &p.buckets[i], f.setting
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

// diagnose says what is wrong with a pipeline that is intact. Call it once after verify.
func (p *pipeline) diagnose() error {
	if p.iface.Down {
		return fmt.Errorf("interface %s is down", p.attachment.Interface)
	}
	counted := p.counts.Unmatched
	for _, bytes := range p.counts.Sent {
		counted += bytes
	}
	if p.bypass.check(counted, p.iface.Bytes) {
		return fmt.Errorf("most traffic leaves %s uncounted and unshaped: another egress filter or TCX program runs first and takes it", p.attachment.Interface)
	}
	return nil
}

// bypassDetector notices that far more passes an interface than its classifier sees, as
// when another tool's program ends the hook first.
type bypassDetector struct {
	// counted and passed are the classifier's and the interface's totals at the last check.
	counted, passed uint64
	disagreements   int
}

func (b *bypassDetector) check(counted, passed uint64) (bypassed bool) {
	if b.passed > 0 && passed > b.passed+bypassFactor*(counted-b.counted)+bypassSlack {
		b.disagreements++
	} else {
		b.disagreements = 0
	}
	b.counted, b.passed = counted, passed
	return b.disagreements >= bypassChecks
}
