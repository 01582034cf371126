package linux

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

// rootPipeline is a [datapath.Pipeline] whose HTB classes are in the interface's own root
// qdisc, with the classifier as that qdisc's filter. Rate and Conflicts are the shaper's.
type rootPipeline struct {
	htbClasses
	kernel     *kernel
	classifier *classifier
	monitor    *monitor
	meter      classMeter
	// given has the buckets as they were last set.
	given []datapath.Bucket
	// origins follows given.
	origins []origin
}

// attachRoot gives a pipeline through IFB if the kernel refuses the root qdisc.
func attachRoot(k *kernel, egress *shaper.Egress, spec datapath.Spec, m *monitor) (_ datapath.Pipeline, err error) {
	if m.root.IsOwnMQ() || m.root.LostOtherQueue { // Only the default shows what kind of queue other traffic should get.
		if _, err = k.RemoveRoot(egress.Index); err == nil {
			m.root, err = k.ReadRoot(egress.Index)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", egress.Name, err)
		}
	}
	classes, err := newHTBClasses(egress, spec)
	if err != nil {
		return nil, err
	}
	if err := egress.PrepareRoot(m.root.PerQueue); err != nil {
		m.refusal = fmt.Sprintf("of a failure in %v", err)
		return attachIFB(k, egress, spec, m)
	}
	p := &rootPipeline{htbClasses: classes, kernel: k, monitor: m, origins: make([]origin, len(spec.Buckets))}
	p.meter = newClassMeter(egress.ReadTraffic, spec)
	// One that diverts must not outlive its devices.
	if !p.NeedsTCX || k.HasRelay(p.Index) && !capable(0, unix.CAP_SYS_ADMIN) {
		if _, err := k.cleanTCX(p.Index); err != nil {
			return nil, fmt.Errorf("%s: %w", p.Name, err)
		}
	}
	if p.classifier, err = k.loadClassifier(spec, placement{ethernet: p.Ethernet, inQdisc: true}); err != nil {
		return nil, fmt.Errorf("%s: %w", p.Name, err)
	}
	if err := p.takeOver(spec.Buckets); err != nil {
		return nil, errors.Join(err, p.classifier.leaveTCX(p.Egress), p.classifier.Close())
	}
	return p, nil
}

// takeOver has the buckets in force before it removes those of an earlier pipeline. For a
// moment packets may pass both.
func (p *rootPipeline) takeOver(buckets []datapath.Bucket) error {
	earlier, _ := p.kernel.attached[p.Index].(*rootPipeline)
	if earlier != nil {
		p.inheritOrigins(earlier, buckets)
	}
	if err := p.AddBuckets(p.size(buckets)); err != nil {
		return err
	}
	if err := p.meter.begin(time.Now()); err != nil {
		return err
	}
	if earlier != nil {
		earlier.meter.end() // What the classes send from here on is this one's to count.
	}
	if err := p.Attach(shaper.Programs(p.classifier.Programs())); err != nil {
		return err
	}
	// The hook only keeps a packet's priority from picking a class, so it is done without
	// where it cannot be had.
	if p.NeedsTCX && capable(0, unix.CAP_SYS_ADMIN) && p.classifier.AttachTCX(p.Index) != nil {
		if _, err := p.kernel.cleanTCX(p.Index); err != nil {
			return fmt.Errorf("%s: %w", p.Name, err)
		}
	}
	if _, err := p.kernel.RemoveBuckets(p.Index); err != nil {
		return err
	}
	return p.SetBuckets(buckets)
}

func (p *rootPipeline) inheritOrigins(earlier *rootPipeline, buckets []datapath.Bucket) {
	forwarded := map[datapath.BucketID]bool{}
	for i, b := range earlier.given {
		forwarded[b.ID] = earlier.origins[i].forwarded
	}
	for i, b := range buckets {
		p.origins[i].forwarded = forwarded[b.ID]
	}
}

// size gives the flows of this host's sockets their longer queues.
func (p *rootPipeline) size(buckets []datapath.Bucket) []shaper.Bucket {
	sized := p.convert(buckets)
	for i := range min(len(sized), len(p.origins)) {
		sized[i].Local = !p.origins[i].forwarded
	}
	return sized
}

func (p *rootPipeline) SetBuckets(buckets []datapath.Bucket) error {
	p.given = append(p.given[:0], buckets...)
	p.classifier.watch(buckets)
	p.meter.setRates(buckets)
	return p.Egress.SetBuckets(p.size(buckets))
}

func (p *rootPipeline) SetLinkRate(rate network.Rate) error {
	p.meter.linkRate = rate
	return p.htbClasses.SetLinkRate(rate)
}

func (p *rootPipeline) Read(counts *datapath.Counts) error {
	if err := p.classifier.read(counts); err != nil {
		return err
	}
	resize := false
	for i := range min(len(p.given), len(p.origins)) {
		flow := p.given[i].Flow
		resize = p.origins[i].observe(counts.Offered[flow], p.classifier.Socketless(flow)) || resize
	}
	if resize && !p.meter.ended {
		_ = p.Egress.SetBuckets(p.size(p.given)) // Until a later write succeeds, the queue keeps its size.
	}
	return p.meter.read(counts, time.Now())
}

func (p *rootPipeline) Verify() (datapath.InterfaceState, error) { return p.monitor.verify() }

func (p *rootPipeline) Shaping() datapath.Shaping {
	return datapath.Shaping{Mode: datapath.RootHTB, Borrows: p.borrows()}
}

func (p *rootPipeline) Detach(last *datapath.Counts) error {
	p.meter.end() // The classes take their counts with them.
	return errors.Join(p.kernel.detach(p, p.Egress, p.classifier), p.Read(last), p.classifier.Close())
}
