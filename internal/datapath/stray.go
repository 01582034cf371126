package datapath

import "slices"

const (
	// strayBytes of a flow that have passed no bucket give it one more exit. The counters of two
	// interfaces are read at different moments, and may differ by an offloaded packet.
	strayBytes = 64 << 10
	// lowerGrowth allows for the tags and padding that a packet gains on its way down.
	lowerGrowth = 1.1
)

// findStrays looks for packets that leave where no route leads, as when they are bridged
// or redirected. It sees only the interfaces that have a pipeline for some other reason.
func (d *Datapath) findStrays() {
	for at, p := range d.pipelines {
		if !d.isCounting(p) {
			continue
		}
		for _, f := range p.watched {
			seen := p.sent(f.Flow)
			if seen == 0 {
				continue
			}
			strays := p.strays[f.ID] + float64(seen)
			for _, e := range f.exits {
				if slices.Contains(e.iface.Lower, at.Interface) {
					strays -= lowerGrowth * float64(e.latest.Sent)
				}
			}
			p.strays[f.ID] = max(strays, 0)
			if strays > strayBytes && !slices.Contains(f.seenOn, at.Interface) {
				d.config.Log.Info("found a flow's packets where no route leads", "flow", f.Name, "interface", at.String())
				f.seenOn, d.state = append(f.seenOn, at.Interface), d.state.afterChange()
			}
		}
	}
}
