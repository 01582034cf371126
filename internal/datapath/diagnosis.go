package datapath

import (
	"fmt"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/fairway-net/fairway/network"
)

// The topics of problems, beside one for each interface.
const (
	routesTopic   = "routes"
	countersTopic = "counters"
	bucketsTopic  = "buckets"
	tunnelsTopic  = "tunnels"
	capacityTopic = "capacity"
)

const (
	// namesShown keeps a problem to about a line.
	namesShown = 8
	// limitsEvery is long, since reading a root qdisc takes a listing of all qdiscs.
	limitsEvery = 5 * time.Second
	// limitRounding is what tc may have taken off a rate.
	limitRounding = 0.001
	// A flow that is counted twice is worth a word from this part of its rate on.
	twiceCountedShare = 0.05
	// outerShare of what entered a tunnel must leave by the other interface. Its bucket may drop some.
	outerShare = 0.8
)

// firstOf keeps a problem that many flows or links have to one line.
func firstOf(problems []error) error {
	switch len(problems) {
	case 0:
		return nil
	case 1:
		return problems[0]
	}
	return fmt.Errorf("%w (and %d more like it)", problems[0], len(problems)-1)
}

// diagnose looks for what is wrong although the kernel is as it should be. It follows reconcile.
func (d *Datapath) diagnose() {
	now := d.config.Now()
	for at, p := range d.pipelines {
		if d.attachmentProblems[at] == nil {
			d.attachmentProblems[at] = p.diagnose(now)
		}
	}
	var stuck, twice []error
	for i := range d.flows {
		f := &d.flows[i]
		for _, e := range f.exits {
			if e.guard.state != trusted {
				stuck = append(stuck, fmt.Errorf("flow %s is not limited on %s: its packets went into its bucket and none came out, so they pass without one",
					f.Name, e.attachment))
			}
		}
		if err := f.diagnoseTunnels(); err != nil {
			twice = append(twice, err)
		}
	}
	for _, l := range d.links {
		if l.guard.state != trusted {
			stuck = append(stuck, fmt.Errorf("link %s is not scheduled: packets went into its classes and none came out, so they pass without them", l.Name))
		}
	}
	d.problems[bucketsTopic], d.problems[tunnelsTopic] = firstOf(stuck), firstOf(twice)
	if now >= d.limitsDueAt {
		d.problems[capacityTopic], d.limitsDueAt = d.diagnoseCapacities(), now+limitsEvery
	}
}

// diagnose says what is wrong with a pipeline that is intact. Call it once after verify.
func (p *pipeline) diagnose(now time.Duration) error {
	name := p.attachment.Interface
	if p.iface.Down {
		// A spare uplink, or a bridge without containers, may well be down.
		if p.needed || slices.ContainsFunc(p.leaving, (*flow).hasNoWayOut) {
			return fmt.Errorf("interface %s is down", name)
		}
		return nil
	}
	counted, shaped := p.counts.Unmatched, uint64(0)
	for _, bytes := range p.counts.Sent {
		counted += bytes
	}
	for _, b := range p.buckets {
		shaped += p.counts.Sent[b.Flow]
	}
	bypassed, silent := p.bypass.check(counted, p.iface.Bytes), p.silence.check(shaped, p.iface.Bytes, now)
	switch {
	case bypassed:
		return fmt.Errorf("most traffic leaves %s uncounted and unshaped: another egress filter or TCX program runs first and takes it", name)
	case silent:
		return fmt.Errorf("interface %s transmits nothing, although shaped packets come to it from their buckets", name)
	}
	return nil
}

func (f *flow) hasNoWayOut() bool {
	return !slices.ContainsFunc(f.exits, func(e exit) bool { return e.pipeline != nil && !e.pipeline.iface.Down })
}

// diagnoseTunnels notices a flow that may take a tunnel's own packets as well as those in it.
func (f *flow) diagnoseTunnels() error {
	if len(f.exits) < 2 || !mayFitInnerAndOuter(f.Match) {
		return nil
	}
	for _, inner := range f.exits {
		if !inner.iface.Tunnel || inner.usage <= twiceCountedShare*f.setting.Rate {
			continue
		}
		if i := slices.IndexFunc(f.exits, func(e exit) bool { return !e.iface.Tunnel && e.usage >= outerShare*inner.usage }); i >= 0 {
			return fmt.Errorf("flow %s may count its packets twice, as they enter the tunnel %s and as that leaves by %s; give it an `interface` or a narrower `match`",
				f.Name, inner.attachment, f.exits[i].attachment)
		}
	}
	return nil
}

// mayFitInnerAndOuter goes by what a tunnel's packets seldom share with those in them: an
// address, a port, or being TCP.
func mayFitInnerAndOuter(m *network.Match) bool {
	isOneAddress := func(list []netip.Prefix) bool { return len(list) == 1 && list[0].IsSingleIP() }
	return !isOneAddress(m.Src) && !isOneAddress(m.Dst) && len(m.SrcPorts)+len(m.DstPorts) == 0 && !slices.Equal(m.Protocols, []uint8{syscall.IPPROTO_TCP})
}

// diagnoseCapacities compares each link with its interface's root qdisc. A slower one has
// the queue, and shares it out by connections and not by weights.
func (d *Datapath) diagnoseCapacities() error {
	var problems []error
	for _, l := range d.links {
		if l.pipeline == nil {
			continue
		}
		limit, err := d.kernel.RootLimit(l.attachment.Interface)
		if err == nil && limit.Rate > 0 && limit.Rate < (1-limitRounding)*l.Usable {
			err = fmt.Errorf("link %s has a capacity of %v, but the %s qdisc of %s passes only %v, so its flows do not get their shares; lower its `capacity` to that",
				l.Name, l.Capacity, limit.Kind, l.attachment, limit.Rate)
		}
		if err != nil {
			problems = append(problems, err)
		}
	}
	return firstOf(problems)
}
