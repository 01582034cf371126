package network

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/fairway-net/fairway/internal/text/label"
)

// fitTolerance lets minimums that fill a link exactly pass despite rounding.
const fitTolerance = 1e-10

// checkMinimums reports the links that cannot carry what their flows are
// guaranteed.
func (d *decoder) checkMinimums() {
	f := d.file
	var sums []Rate
	for flow, link := range d.guarantees() {
		if sums == nil {
			sums = make([]Rate, len(f.Links))
		}
		sums[link] += f.Flows[flow].Min
	}
	headroom := f.Headroom
	if f.origin.faulty.has(keyHeadroom) {
		headroom = 0 // too much is too much, whatever was meant
	}
	usable := (&File{Headroom: headroom}).Usable

	var overfull []int
	flowsOf := map[int][]int{}
	for link, sum := range sums {
		if sum > usable(f.Links[link])*(1+fitTolerance) && len(overfull) < maxProblems &&
			!f.origin.links.at(link).faulty.has(keyCapacity) {
			overfull, flowsOf[link] = append(overfull, link), nil
		}
	}
	if len(overfull) == 0 {
		return
	}
	for flow, link := range d.guarantees() {
		if flows, ok := flowsOf[link]; ok {
			flowsOf[link] = append(flows, flow)
		}
	}
	for _, link := range overfull {
		flows, room := flowsOf[link], usable(f.Links[link])
		slices.SortStableFunc(flows, func(a, b int) int { return cmp.Compare(f.Flows[b].Min, f.Flows[a].Min) })
		after := ""
		if headroom > 0 {
			after = fmt.Sprintf(" after %s%% headroom", label.Number(100*headroom))
		}
		d.addf(f.origin.links.at(link).line, "%s: minimums add up to %v, which is %v more than the %v it has%s: %s",
			f.linkLabel(link), sums[link], sums[link]-room, room, after,
			some(len(flows), func(i int) string {
				return fmt.Sprintf("%s (%v, line %d)", f.flowLabel(flows[i]), f.Flows[flows[i]].Min, f.origin.flows.at(flows[i]).line)
			}))
	}
}

// guarantees yields each flow that has a minimum with each link that it is
// known to cross. A path that is yet to be learned is sure to have the link on
// the flow's own interface.
func (d *decoder) guarantees() iter.Seq2[int, int] {
	return func(yield func(flow, link int) bool) {
		for i := range d.file.Flows {
			flow := &d.file.Flows[i]
			if flow.Min == 0 || d.file.origin.flows.at(i).faulty.has(keyMin) {
				continue
			}
			path := flow.Path
			if link, ok := d.linkAt[attachment{flow.Node, flow.Interface}]; ok && path == nil {
				path = []int{link}
			}
			for _, link := range path {
				if !yield(i, link) {
					return
				}
			}
		}
	}
}
