package datapath

import "slices"

const (
	// Packets are strays once more have come to an interface than from the exits above it, in
	// straySamples in a row and by strayBytes in all. The counters of two interfaces are read
	// at different moments, so one sample proves nothing.
	straySamples = 3
	strayBytes   = 64 << 10
	// lowerGrowth allows for the tags and padding that a packet gains on its way down.
	lowerGrowth = 1.1
)

// strays is the evidence that a flow's match takes packets which have passed none of its exits.
type strays struct {
	bytes   float64
	samples int
}

// findStrays looks for such packets, as when they are bridged or redirected. A flow that names no
// interface then gets one more exit, and any other leaves the packets to later flows. It sees
// only the interfaces that have a pipeline for some other reason.
func (d *Datapath) findStrays() {
	for at, p := range d.pipelines {
		if !d.isCounting(p) {
			continue
		}
		for _, f := range p.watched {
			if p.hasStraysOf(f) && !slices.Contains(f.seenOn, at.Interface) {
				d.config.Log.Info("packets that match a flow leave by another interface", "flow", f.Name, "interface", at.String())
				f.seenOn, d.state = append(f.seenOn, at.Interface), d.state.afterChange()
			}
		}
	}
}

// hasStraysOf takes the latest sample into account.
func (p *pipeline) hasStraysOf(f *flow) bool {
	surplus := float64(p.sent(f.Flow))
	if surplus == 0 {
		return false
	}
	for i := range f.exits {
		if e := &f.exits[i]; e.isAbove(p.attachment) {
			surplus -= lowerGrowth * float64(e.latest.Sent)
		}
	}
	if surplus <= 0 {
		delete(p.strays, f.ID)
		return false
	}
	s := strays{p.strays[f.ID].bytes + surplus, p.strays[f.ID].samples + 1}
	p.strays[f.ID] = s
	return s.samples >= straySamples && s.bytes > strayBytes
}
