package datapath

import (
	"cmp"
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
	// Shares follow measurements, which are noisier, and a queue's size matters less still.
	negligibleShare = 2e-3
	negligibleUsual = 0.05
	// A scheduler that was made for a capacity will do for capacityRange times more or less.
	capacityRange = 2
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
	shaped  []shaped
	buckets []Bucket
	// scheduled has those that borrow, in the file's order.
	scheduled    []*catalog.Flow
	scheduler    Scheduler
	replacesRoot bool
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

func (d *Datapath) attach(at Attachment, l *layout, shaped []shaped) (_ *pipeline, err error) {
	n := len(l.order)
	p := &pipeline{
		attachment: at, strays: map[catalog.FlowID]strays{}, replacesRoot: l.catalog.File.ReplaceRootQdisc, scheduler: d.schedulerFor(l, shaped),
		counts: Counts{Offered: make([]uint64, n), Sent: make([]uint64, n), Waited: make([]uint64, n)},
	}
	for _, s := range shaped {
		p.buckets = append(p.buckets, Bucket{ID: s.bucket, Flow: l.rank[s.Position], Setting: d.bucketSetting(s, l.link)})
	}
	flows := make([]network.Flow, n)
	for i, f := range l.order {
		flows[i] = *f.Flow
	}
	p.Pipeline, err = d.kernel.Attach(at, Spec{
		Flows: flows, Exempt: d.config.Exempt, Buckets: p.buckets, ReplaceRoot: p.replacesRoot, Scheduler: p.scheduler,
	})
	if err == nil {
		p.adopt(l, shaped)
	}
	return p, err
}

func (d *Datapath) schedulerFor(l *layout, all []shaped) Scheduler {
	if !slices.ContainsFunc(all, func(s shaped) bool { return s.class != noClass }) {
		return Scheduler{}
	}
	return Scheduler{Capacity: l.link.Capacity, Rate: d.schedules[l.link.index].Rate, Required: l.link.Schedule}
}

// adopt takes a layout that the classifier fits.
func (p *pipeline) adopt(l *layout, all []shaped) {
	p.layout, p.shaped, p.scheduled = l, all, nil
	borrows := p.Shaping().Borrows
	for place, s := range all {
		if s.own != nil {
			s.own.exit(p.attachment).place = place
		}
		if borrows && s.class != noClass {
			p.scheduled = append(p.scheduled, s.Flow)
		}
	}
	slices.SortFunc(p.scheduled, func(a, b *catalog.Flow) int { return a.Position - b.Position })
}

// fits reports whether attach would make the same pipeline. After a reload that changes only
// rates or weights, it would.
func (d *Datapath) fits(p *pipeline, l *layout, all []shaped) bool {
	sameBucket := func(b Bucket, s shaped) bool {
		return b.ID == s.bucket && b.Flow == l.rank[s.Position] && (b.Share == Share{}) == (s.class == noClass)
	}
	samePackets := func(a, b *catalog.Flow) bool {
		return a == b || a.Node == b.Node && reflect.DeepEqual(a.Match, b.Match)
	}
	was, now := p.scheduler, d.schedulerFor(l, all)
	return p.replacesRoot == l.catalog.File.ReplaceRootQdisc && was.Required == now.Required &&
		was.Capacity <= capacityRange*now.Capacity && now.Capacity <= capacityRange*was.Capacity &&
		slices.EqualFunc(p.buckets, all, sameBucket) && slices.EqualFunc(p.order, l.order, samePackets)
}

// follow moves a value to the one wanted if that is more than a part of it away.
func follow[T ~float64](value *T, want, part T) {
	if want > *value*(1+part) || want < *value*(1-part) {
		*value = want
	}
}

// follow reports whether the setting has moved.
func (s *Setting) follow(want Setting) bool {
	before := *s
	follow(&s.Rate, want.Rate, negligibleRate)
	follow(&s.Share.Guarantee, want.Share.Guarantee, negligibleShare)
	follow(&s.Share.Quantum, want.Share.Quantum, negligibleShare)
	follow(&s.Share.Usual, want.Share.Usual, negligibleUsual)
	if (want.RoundTrip - s.RoundTrip).Abs() > negligibleRoundTrip {
		s.RoundTrip = want.RoundTrip
	}
	s.QueueTime, s.Watched, s.Share.Paced = want.QueueTime, want.Watched, want.Share.Paced
	return *s != before
}

// write calls the kernel only if a setting has moved.
func (d *Datapath) write(p *pipeline) (err error) {
	changed := p.writeFailed
	for i, s := range p.shaped {
		changed = p.buckets[i].follow(d.bucketSetting(s, p.link)) || changed
	}
	if changed {
		err = p.SetBuckets(p.buckets)
	}
	// After the guarantees, which a lower rate must not fall short of.
	if len(p.scheduled) > 0 && (p.scheduler.Rate != d.schedules[p.link.index].Rate || p.writeFailed) {
		p.scheduler.Rate = d.schedules[p.link.index].Rate
		err = cmp.Or(err, p.SetLinkRate(p.scheduler.Rate))
	}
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
