package linux

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/ebpf"
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

// departurePipeline is a [datapath.Pipeline] whose classifier stamps packets with times of
// departure, which an fq qdisc on each transmit queue honours. Conflicts is the shaper's.
type departurePipeline struct {
	*shaper.Egress
	kernel     *kernel
	classifier *classifier
	monitor    *monitor
	qdiscs     *shaper.Departures
	// buckets is by ID, up to the highest.
	buckets []pacedBucket
}

type pacedBucket struct {
	exists  bool
	setting datapath.Setting
	rate    network.Rate
	queue   datapath.Queue
}

// attachDepartures gives a pipeline through IFB if the kernel refuses the qdiscs.
func attachDepartures(k *kernel, egress *shaper.Egress, spec datapath.Spec, m *monitor) (_ datapath.Pipeline, err error) {
	if egress.NeedsTCX && !capable(0, unix.CAP_SYS_ADMIN) {
		return attachIFB(k, egress, spec, m) // It refuses, and says why.
	}
	p := &departurePipeline{Egress: egress, kernel: k, monitor: m}
	if p.qdiscs, err = egress.PrepareDepartures(m.root.PerQueue, len(spec.Buckets)); err != nil {
		m.refusal = fmt.Sprintf("it has several transmit queues, which need an fq qdisc each, and %v", err)
		return attachIFB(k, egress, spec, m)
	}
	if !p.NeedsTCX {
		// It may have had an ingress qdisc when an earlier agent ran.
		if _, err := k.cleanTCX(p.Index); err != nil {
			return nil, fmt.Errorf("%s: %w", p.Name, err)
		}
	}
	if p.classifier, err = k.loadClassifier(spec, placement{ethernet: p.Ethernet, stamps: true}); err != nil {
		return nil, fmt.Errorf("%s: %w", p.Name, err)
	}
	if err := p.takeOver(spec.Buckets); err != nil {
		return nil, errors.Join(err, p.classifier.leaveTCX(p.Egress), p.classifier.Close())
	}
	return p, nil
}

// takeOver has the rates in force before the first packet comes.
func (p *departurePipeline) takeOver(buckets []datapath.Bucket) error {
	for _, b := range buckets {
		p.buckets = append(p.buckets, make([]pacedBucket, max(int(b.ID)+1-len(p.buckets), 0))...)
		p.buckets[b.ID].exists = true
	}
	if err := p.SetBuckets(buckets); err != nil {
		return err
	}
	if earlier, ok := p.kernel.attached[p.Index].(*departurePipeline); ok {
		p.classifier.Follow(earlier.classifier.Classifier)
	}
	if err := p.Attach(shaper.Programs(p.classifier.Programs())); err != nil {
		return err
	}
	if p.NeedsTCX {
		if err := p.classifier.AttachTCX(p.Index); err != nil {
			return fmt.Errorf("%s has an ingress qdisc, which leaves only the TCX hook: %w; %s", p.Name, err, useClsact)
		}
	}
	_, err := p.kernel.RemoveBuckets(p.Index)
	return err
}

func (p *departurePipeline) bucket(id datapath.BucketID) pacedBucket {
	if int(id) < len(p.buckets) {
		return p.buckets[id]
	}
	return pacedBucket{}
}

// SetBuckets makes no system call.
func (p *departurePipeline) SetBuckets(buckets []datapath.Bucket) error {
	p.classifier.watch(buckets)
	for _, b := range buckets {
		if b.ID == 0 || !p.bucket(b.ID).exists {
			return fmt.Errorf("%s has no bucket %d", p.Name, b.ID)
		}
		if own := &p.buckets[b.ID]; own.rate == 0 || own.setting != b.Setting {
			pace := p.qdiscs.Pace(shaper.Bucket{Rate: b.Rate, RoundTrip: b.RoundTrip, QueueTime: b.QueueTime})
			p.classifier.SetPace(b.ID, ebpf.Pace(pace))
			own.setting, own.rate = b.Setting, pace.Rate
		}
	}
	return nil
}

func (p *departurePipeline) SetLinkRate(network.Rate) error { return nil }

func (p *departurePipeline) Shaping() datapath.Shaping {
	return datapath.Shaping{Mode: datapath.DepartureTimes}
}

func (p *departurePipeline) Read(counts *datapath.Counts) error { return p.classifier.read(counts) }

func (p *departurePipeline) Rate(id datapath.BucketID) network.Rate { return p.bucket(id).rate }

func (p *departurePipeline) Queue(id datapath.BucketID) datapath.Queue { return p.bucket(id).queue }

// Verify takes the buckets' queues off the root's, which has them all. They are read on both
// sides of it, so that what comes or goes meanwhile is not put down to the root.
func (p *departurePipeline) Verify() (datapath.InterfaceState, error) {
	before := p.readQueues()
	state, err := p.monitor.verify()
	state.Root.Bytes -= min(max(before, p.readQueues()), state.Root.Bytes)
	if err == nil {
		err = p.qdiscs.Verify()
	}
	state.Root.Dropped = p.qdiscs.Dropped()
	return state, err
}

func (p *departurePipeline) readQueues() (bytes uint64) {
	for id := range p.buckets {
		q := &p.buckets[id].queue
		q.Bytes, q.Dropped = p.classifier.Queue(datapath.BucketID(id))
		bytes += q.Bytes
	}
	return bytes
}

func (p *departurePipeline) Detach(last *datapath.Counts) error {
	return errors.Join(p.kernel.detach(p, p.Egress, p.classifier), p.Read(last), p.classifier.Close())
}
