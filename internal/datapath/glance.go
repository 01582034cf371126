package datapath

import (
	"slices"

	"github.com/fairway-net/fairway/internal/sample"
)

// Bursts names a watched bucket as packets begin to wait in it. It may be nil.
func (d *Datapath) Bursts() <-chan BucketID {
	if d.kernel == nil {
		return nil
	}
	return d.kernel.Bursts()
}

// FlowOf finds the flow of the node's that has a bucket.
func (d *Datapath) FlowOf(bucket BucketID) (i int, found bool) {
	i = slices.IndexFunc(d.flows, func(f flow) bool { return f.bucket == bucket })
	return i, i >= 0
}

// Glance fills in what some flows have sent so far. It takes nothing from the next sample.
func (d *Datapath) Glance(glances []sample.Glance) {
	for _, p := range d.pipelines {
		read := false
		for i := range glances {
			f := &d.flows[glances[i].Flow]
			if f.exit(p.attachment) == nil || !d.isCounting(p) || p.rank[f.Position] == leftOut {
				continue
			}
			// The next sample reports a failure.
			if read = read || p.Read(&d.glanced) == nil; read {
				glances[i].Sent += d.glanced.Sent[p.rank[f.Position]]
			}
		}
	}
}
