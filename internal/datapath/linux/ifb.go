package linux

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/shaper"
)

const useClsact = "put a clsact qdisc in its place, which takes the same ingress filters"

// ifbPipeline is a [datapath.Pipeline] that diverts shaped packets from the egress hook to
// HTB classes on an IFB device. Rate is the shaper's.
type ifbPipeline struct {
	htbClasses
	kernel     *kernel
	classifier *classifier
	monitor    *monitor
}

func attachIFB(k *kernel, egress *shaper.Egress, spec datapath.Spec, m *monitor) (_ *ifbPipeline, err error) {
	p := &ifbPipeline{kernel: k, monitor: m}
	if p.htbClasses, err = newHTBClasses(egress, spec); err != nil {
		return nil, err
	}
	if p.NeedsTCX && !capable(0, unix.CAP_SYS_ADMIN) {
		// Without it, a program on that hook could not be replaced or removed later.
		return nil, fmt.Errorf("%s has an ingress qdisc, which leaves only the TCX hook, and that needs CAP_SYS_ADMIN; %s", p.Name, useClsact)
	}
	if !p.NeedsTCX {
		// It may have had an ingress qdisc when an earlier agent ran.
		if _, err := k.cleanTCX(p.Index); err != nil {
			return nil, fmt.Errorf("%s: %w", p.Name, err)
		}
	}
	where := placement{ethernet: p.Ethernet}
	if len(spec.Buckets) > 0 {
		if where.back, err = p.Prepare(); err != nil {
			return nil, err
		}
	}
	if p.classifier, err = k.loadClassifier(spec, where); err != nil {
		return nil, fmt.Errorf("%s: %w", p.Name, err)
	}
	if err := p.takeOver(spec.Buckets); err != nil {
		return nil, errors.Join(err, p.classifier.leaveTCX(p.Egress), p.classifier.Close())
	}
	return p, nil
}

// takeOver adds buckets, switches classifiers, and only then removes the buckets that
// the earlier classifier used, so that no packet goes to one that is not there.
func (p *ifbPipeline) takeOver(buckets []datapath.Bucket) error {
	if len(buckets) > 0 {
		if err := p.AddBuckets(p.convert(buckets)); err != nil {
			return err
		}
	}
	if err := p.Attach(shaper.Programs(p.classifier.Programs())); err != nil {
		return err
	}
	if p.NeedsTCX {
		if err := p.classifier.AttachTCX(p.Index); err != nil {
			return fmt.Errorf("%s has an ingress qdisc, which leaves only the TCX hook: %w; %s", p.Name, err, useClsact)
		}
	}
	if _, err := p.kernel.RemoveRoot(p.Index); err != nil {
		return fmt.Errorf("%s: %w", p.Name, err)
	}
	if len(buckets) > 0 {
		return p.SetBuckets(buckets)
	}
	_, err := p.kernel.RemoveBuckets(p.Index)
	return err
}

func (p *ifbPipeline) SetBuckets(buckets []datapath.Bucket) error {
	p.classifier.watch(buckets)
	return p.Egress.SetBuckets(p.convert(buckets))
}

func (p *ifbPipeline) Read(counts *datapath.Counts) error { return p.classifier.read(counts) }

func (p *ifbPipeline) Verify() (datapath.InterfaceState, error) { return p.monitor.verify() }

func (p *ifbPipeline) Conflicts() ([]string, error) {
	conflicts, err := p.Egress.Conflicts()
	if err != nil || p.monitor.inForce().mode == "" {
		return conflicts, err
	}
	features, err := p.kernel.SocketFeatures(p.Name)
	return append(conflicts, detourWarnings(features, p.monitor.inForce().reason)...), err
}

func (p *ifbPipeline) Detach(last *datapath.Counts) error {
	return errors.Join(p.kernel.detach(p, p.Egress, p.classifier), p.Read(last), p.classifier.Close())
}

func (p *ifbPipeline) Shaping() datapath.Shaping {
	return datapath.Shaping{Mode: p.monitor.inForce().mode, Reason: p.monitor.inForce().reason, Borrows: p.borrows()}
}
