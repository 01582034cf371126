package linux

import (
	"fmt"

	"github.com/fairway-net/fairway/ebpf"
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

func newHTBClasses(egress *shaper.Egress, spec datapath.Spec) (htbClasses, error) {
	h := htbClasses{Egress: egress}
	if len(spec.Buckets) == 0 {
		return h, nil
	}
	queues, err := ebpf.LoadQueuePrograms()
	if err != nil {
		return h, fmt.Errorf("%s: %w", egress.Name, err)
	}
	egress.UseQueuePrograms(shaper.QueuePrograms(queues))
	h.scheduled = spec.Scheduler.Capacity > 0
	if h.scheduled {
		egress.SetLink(spec.Scheduler.Capacity, spec.Scheduler.Rate)
	}
	return h, nil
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

func (h *htbClasses) borrows() bool { return h.scheduled }

func (h *htbClasses) Queue(id datapath.BucketID) datapath.Queue {
	return datapath.Queue(h.Egress.Queue(id))
}
