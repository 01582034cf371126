package datapath

import (
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// Schedule is what a link's scheduler should be.
type Schedule struct {
	// Rate is what the classes may send together.
	Rate network.Rate
	// Classes follows [catalog.Catalog.Schedulable].
	Classes []Class
}

// Class is a flow's place in a scheduler.
type Class struct {
	Share
	// Ceiling is 0 if it may borrow all of the link.
	Ceiling network.Rate
	// RoundTrip sizes its queue, unless the flow's own setting has a longer one.
	RoundTrip time.Duration
}

// SetSchedules takes one for each of the node's links, for the next Start, Configure or Apply. It
// keeps the list. Without it, no bucket borrows.
func (d *Datapath) SetSchedules(schedules []Schedule) { d.schedules = schedules }

// shaped is a flow with a bucket in a pipeline.
type shaped struct {
	*catalog.Flow
	bucket BucketID
	// own is nil for a flow in transit: one that is here only for the link's scheduler.
	own *flow
	// class is its place in the link's schedule, or noClass.
	class int
}

const noClass = -1

// findShaped lists the flows that should have buckets at an attachment.
func (d *Datapath) findShaped(at Attachment, l *layout) (all []shaped) {
	if d.config.DryRun {
		return nil
	}
	classOf := map[*catalog.Flow]int{}
	var members []*catalog.Flow
	if l.link != nil && l.link.index < len(d.schedules) {
		members = l.link.members
	}
	for class, f := range members {
		classOf[f] = class
	}
	for _, f := range l.leaving {
		class, isMember := classOf[f.Flow]
		if !isMember {
			class = noClass
		}
		delete(classOf, f.Flow)
		if f.exit(at).guard.state != released {
			all = append(all, shaped{f.Flow, f.bucket, f, class})
		}
	}
	for class, f := range members {
		if _, inTransit := classOf[f]; inTransit && l.link.Schedule && l.link.guard.state != released && l.rank[f.Position] != leftOut {
			all = append(all, shaped{f, d.buckets[f.ID], nil, class})
		}
	}
	return all
}

// bucketSetting is what a flow's bucket at a link, or at none, should be.
func (d *Datapath) bucketSetting(s shaped, at *link) Setting {
	var setting Setting
	if s.own != nil {
		setting = s.own.bucketSetting()
	}
	if s.class != noClass {
		class := &d.schedules[at.index].Classes[s.class]
		if s.own == nil {
			setting.Rate = at.Usable
		}
		setting.RoundTrip = max(setting.RoundTrip, class.RoundTrip)
		if class.Ceiling > 0 {
			setting.Rate = min(setting.Rate, max(class.Ceiling, s.Min))
		}
		setting.Share = class.Share
		setting.Share.Guarantee, setting.Share.Usual = max(min(class.Guarantee, setting.Rate), leastRate), min(class.Usual, setting.Rate)
	}
	setting.QueueTime = s.QueueTime
	return setting
}

// guardTransit takes the classes of flows in transit away if none of their packets come out.
func (d *Datapath) guardTransit(l *link) {
	p := l.pipeline
	var sum sample.Flow
	slowest := l.Usable
	for i := len(p.shaped) - 1; i >= 0 && p.shaped[i].own == nil; i-- {
		before := sum.Offered
		p.addFlow(&sum, p.shaped[i].Flow)
		if sum.Offered > before {
			slowest = min(slowest, p.buckets[i].Share.Guarantee)
		}
	}
	if !l.guard.isIdle(sum) && l.guard.observe(sum, d.traffic.Elapsed, slowest, l.mtu) {
		d.state = d.state.afterChange()
	}
}
