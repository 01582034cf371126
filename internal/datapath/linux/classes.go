package linux

import (
	"github.com/fairway-net/fairway/ebpf"
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/shaper"
)

// htbClasses is the part of a pipeline that has its buckets in an HTB qdisc, wherever that is.
type htbClasses struct {
	*shaper.Egress
	// scheduled says that some of the buckets have shares.
	scheduled bool
	// apart says that the classes are numbered apart.
	apart bool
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

// Prepare sets up an IFB device. Any released agent can take that over, so shares on it
// need their classes numbered apart.
func (h *htbClasses) Prepare() (back int, err error) {
	h.apart = h.scheduled
	if h.apart {
		h.NumberApart()
	}
	return h.Egress.Prepare()
}

// Attach is the shaper's, with the filter that fits the numbers of the classes.
func (h *htbClasses) Attach(programs shaper.Programs) error {
	if h.apart {
		queues, err := ebpf.LoadQueuePrograms()
		if err != nil {
			return err
		}
		programs.Bucket = queues.BucketApart
	}
	return h.Egress.Attach(programs)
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

// addClasses removes none. It comes before setClasses.
func (h *htbClasses) addClasses(buckets []datapath.Bucket) error {
	queues, err := ebpf.LoadQueuePrograms()
	if err != nil {
		return err
	}
	h.UseRoundRobin(queues.RoundRobin)
	return h.AddBuckets(h.convert(buckets))
}

func (h *htbClasses) setClasses(buckets []datapath.Bucket) error {
	return h.SetBuckets(h.convert(buckets))
}

func (h *htbClasses) borrows() bool { return h.scheduled }

func (h *htbClasses) Queue(id datapath.BucketID) datapath.Queue {
	return datapath.Queue(h.Egress.Queue(id))
}
