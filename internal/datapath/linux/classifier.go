package linux

import (
	"github.com/fairway-net/fairway/ebpf"
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/network"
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
}

func (p placement) steering() ebpf.Steering {
	switch {
	case p.inQdisc:
		return ebpf.Select
	case p.back == 0:
		return ebpf.Mark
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

func (k *kernel) loadClassifier(spec datapath.Spec, where placement) (*classifier, error) {
	program := classifierSpec(spec)
	program.Ethernet, program.Return = where.ethernet, where.back
	if len(spec.Buckets) > 0 || where.inQdisc {
		program.Steering = where.steering()
	}
	loaded, err := ebpf.Load(program)
	return &classifier{loaded}, err
}

func (c *classifier) read(counts *datapath.Counts) error { return c.Read((*ebpf.Counts)(counts)) }

func (c *classifier) watch([]datapath.Bucket) {}

type bursts struct{}

func (b *bursts) Bursts() <-chan datapath.BucketID { return nil }

func (b *bursts) close() error { return nil }
