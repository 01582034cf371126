package fake

import (
	"fmt"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/network"
)

type pipeline struct {
	kernel *kernel
	name   string
	iface  *Interface
	spec   datapath.Spec
	counts datapath.Counts
	queues map[datapath.BucketID]datapath.Queue
}

// pass counts bytes, and returns how many get through.
func (p *pipeline) pass(port uint16, bytes uint64, over time.Duration) uint64 {
	fits := func(m network.Match) bool {
		return len(m.SrcPorts)+len(m.DstPorts) == 0 || slices.ContainsFunc(m.DstPorts, func(r network.PortRange) bool { return r.First <= port && port <= r.Last })
	}
	flow := slices.IndexFunc(p.spec.Flows, func(f network.Flow) bool { return fits(*f.Match) })
	if flow < 0 || slices.ContainsFunc(p.spec.Exempt, fits) {
		p.counts.Unmatched += bytes
		return bytes
	}
	p.counts.Offered[flow] += bytes
	if i := slices.IndexFunc(p.spec.Buckets, func(b datapath.Bucket) bool { return b.Flow == flow }); i >= 0 {
		if p.iface.Stuck {
			return 0
		}
		bytes = p.hold(p.spec.Buckets[i], bytes, over)
	}
	p.counts.Sent[flow] += bytes
	return bytes
}

// hold returns how many bytes a bucket lets through. Of the rest it shows a frame as queued, and drops the others.
func (p *pipeline) hold(b datapath.Bucket, bytes uint64, over time.Duration) uint64 {
	const frame = 1500
	q, allowed := p.queues[b.ID], uint64(float64(max(min(b.Rate, p.share(b)), leastRate))/8*over.Seconds())
	if bytes <= allowed {
		p.queues[b.ID] = datapath.Queue{Dropped: q.Dropped}
		return bytes
	}
	if b.Watched && q.Bytes == 0 {
		select {
		case p.kernel.host.bursts <- b.ID:
		default:
		}
	}
	p.queues[b.ID] = datapath.Queue{Bytes: frame, Dropped: q.Dropped + (bytes-allowed)/frame}
	p.counts.Waited[b.Flow] += allowed
	return allowed
}

func (p *pipeline) share(b datapath.Bucket) network.Rate {
	if !p.Shaping().Borrows || b.Share == (datapath.Share{}) {
		return b.Rate
	}
	pool, quanta := p.spec.Scheduler.Rate, 0.0
	for _, other := range p.spec.Buckets {
		if p.counts.Offered[other.Flow] > 0 {
			pool, quanta = pool-other.Share.Guarantee, quanta+other.Share.Quantum
		}
	}
	return b.Share.Guarantee + max(pool, 0)*network.Rate(b.Share.Quantum/quanta)
}

func (p *pipeline) Read(c *datapath.Counts) error {
	c.Offered = append(c.Offered[:0], p.counts.Offered...)
	c.Sent = append(c.Sent[:0], p.counts.Sent...)
	c.Waited = append(c.Waited[:0], p.counts.Waited...)
	c.Unmatched = p.counts.Unmatched
	return nil
}

func (p *pipeline) SetBuckets(buckets []datapath.Bucket) error {
	h := p.kernel.host
	h.Writes++
	if h.WriteErr == nil {
		copy(p.spec.Buckets, buckets)
	}
	return h.WriteErr
}

func (p *pipeline) Rate(id datapath.BucketID) network.Rate {
	for _, b := range p.spec.Buckets {
		if b.ID == id {
			return max(b.Rate, leastRate)
		}
	}
	return 0
}

func (p *pipeline) Verify() (state datapath.InterfaceState, err error) {
	switch i := p.kernel.host.interfaces[p.name]; {
	case i == nil:
		return state, fmt.Errorf("%s: %w", p.name, datapath.ErrNoInterface)
	case i != p.iface:
		return state, fmt.Errorf("%s was replaced by another interface", p.name)
	case i.Unshapeable && len(p.spec.Buckets) > 0:
		return state, p.kernel.CheckInterface(p.name, true)
	case i.pipeline != p:
		return state, fmt.Errorf("a filter or qdisc that serves %s was removed", p.name)
	}
	return datapath.InterfaceState{Down: p.iface.Down, Bytes: p.iface.sent, Root: p.iface.RootQueue}, nil
}

func (p *pipeline) Conflicts() ([]string, error) { return nil, nil }

func (p *pipeline) Detach(last *datapath.Counts) error {
	if p.iface.pipeline == p {
		p.iface.pipeline = nil
	}
	return p.Read(last)
}

func (p *pipeline) SetLinkRate(rate network.Rate) error {
	p.spec.Scheduler.Rate = rate
	return p.kernel.host.WriteErr
}

func (p *pipeline) Shaping() datapath.Shaping {
	if len(p.spec.Buckets) == 0 {
		return datapath.Shaping{}
	}
	return datapath.Shaping{Mode: datapath.ViaIFB, Borrows: p.iface.Borrows && p.spec.Scheduler != datapath.Scheduler{}}
}

func (p *pipeline) Queue(id datapath.BucketID) datapath.Queue { return p.queues[id] }
