package linux

import (
	"github.com/fairway-net/fairway/ebpf"
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

// classifier is a pipeline's eBPF program.
type classifier struct{ *ebpf.Classifier }

// placement is what a classifier must know of its interface.
type placement struct {
	ethernet bool
	// back is the device from which shaped packets return, or 0 if they are not diverted.
	back int
	// inQdisc is for a classifier that is the root qdisc's own filter, and not on the egress hook.
	inQdisc bool
	// stamps is for buckets that are departure times.
	stamps bool
}

func (p placement) steering() ebpf.Steering {
	switch {
	case p.stamps:
		return ebpf.Stamp
	case p.inQdisc:
		return ebpf.Select
	}
	return ebpf.Divert
}

// Check says whether flows fit a classifier. It needs no privileges.
func Check(flows []network.Flow) error { return classifierSpec(datapath.Spec{Flows: flows}).Check() }

func classifierSpec(spec datapath.Spec) ebpf.Spec {
	flows := make([]ebpf.Flow, len(spec.Flows))
	for i := range flows {
		flows[i].Match = *spec.Flows[i].Match
	}
	for _, b := range spec.Buckets {
		flows[b.Flow].Bucket = b.ID
	}
	return ebpf.Spec{Flows: flows, Exempt: spec.Exempt}
}

func (k *kernel) loadClassifier(spec datapath.Spec, where placement) (_ *classifier, err error) {
	program := classifierSpec(spec)
	program.Ethernet, program.Return = where.ethernet, where.back
	program.Steering = where.steering()
	if len(spec.Buckets) > 0 {
		if program.Bursts, err = k.openRing(); err != nil {
			return nil, err
		}
	}
	loaded, err := ebpf.Load(program)
	if err != nil {
		return nil, err
	}
	c := &classifier{loaded}
	c.watch(spec.Buckets)
	return c, nil
}

func (c *classifier) read(counts *datapath.Counts) error { return c.Read((*ebpf.Counts)(counts)) }

// leaveTCX takes the classifier off the TCX hook. The rest is the shaper's to remove.
func (c *classifier) leaveTCX(e *shaper.Egress) error {
	if !e.NeedsTCX {
		return nil
	}
	return c.DetachTCX(e.Index)
}

// watch is called with every change of rates, and only writes to memory.
func (c *classifier) watch(buckets []datapath.Bucket) {
	for i := range buckets {
		b, rate := &buckets[i], network.Rate(0)
		if b.Watched {
			rate = max(b.Rate, shaper.MinRate)
		}
		c.Watch(b.ID, rate)
	}
}

// unreadBursts is how many reports wait for the agent, which acts on all of them at once.
const unreadBursts = 256

// bursts serves all of a kernel's classifiers. Each part is made when it is first needed.
type bursts struct {
	reports chan datapath.BucketID
	ring    *ebpf.Bursts
}

func (b *bursts) Bursts() <-chan datapath.BucketID { return b.channel() }

func (b *bursts) channel() chan datapath.BucketID {
	if b.reports == nil {
		b.reports = make(chan datapath.BucketID, unreadBursts)
	}
	return b.reports
}

func (b *bursts) openRing() (_ *ebpf.Bursts, err error) {
	if b.ring == nil {
		b.ring, err = ebpf.OpenBursts(b.channel())
	}
	return b.ring, err
}

func (b *bursts) closeBursts() error {
	if b.ring == nil {
		return nil
	}
	return b.ring.Close()
}
