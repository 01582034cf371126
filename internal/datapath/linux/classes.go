package linux

import (
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/shaper"
)

// htbClasses is the part of a pipeline that has its buckets in an HTB qdisc, wherever that is.
type htbClasses struct {
	*shaper.Egress
	// scheduled says that some of the buckets have shares.
	scheduled bool
	// converted is reused for each write.
	converted []shaper.Bucket
}

func newHTBClasses(egress *shaper.Egress, spec datapath.Spec) htbClasses {
	h := htbClasses{Egress: egress, scheduled: spec.Scheduler.Capacity > 0 && len(spec.Buckets) > 0}
	if h.scheduled {
		egress.SetLink(spec.Scheduler.Capacity, spec.Scheduler.Rate)
	}
	return h
}

func (h *htbClasses) convert(buckets []datapath.Bucket) []shaper.Bucket {
	h.converted = h.converted[:0]
	for _, b := range buckets {
		h.converted = append(h.converted, shaper.Bucket{
			ID: b.ID, Rate: b.Rate, RoundTrip: b.RoundTrip, QueueTime: b.QueueTime, Share: shaper.Share(b.Share),
		})
	}
	return h.converted
}

// addClasses removes none.
func (h *htbClasses) addClasses(buckets []datapath.Bucket) error {
	return h.AddBuckets(h.convert(buckets))
}

func (h *htbClasses) setClasses(buckets []datapath.Bucket) error {
	return h.SetBuckets(h.convert(buckets))
}

func (h *htbClasses) borrows() bool { return h.scheduled }

func (h *htbClasses) Queue(datapath.BucketID) datapath.Queue { return datapath.Queue{} }
