package topology

import "slices"

// tree searches breadth first. It gives the link by which each node is reached,
// with ties going to the neighbour that is first in the file, and the nodes reached.
func (d *draft) tree(source int) (via, reached []int) {
	via = slices.Repeat([]int{-1}, len(d.nodes))
	reached = []int{source}
	for i := 0; i < len(reached); i++ {
		for _, l := range d.leaving[reached[i]] {
			if next := d.links[l].to; next != source && via[next] < 0 {
				via[next], reached = l, append(reached, next)
			}
		}
	}
	return via, reached
}

// parts numbers the connected parts of the network, and gives each node's.
func (d *draft) parts() []int {
	part := make([]int, len(d.nodes))
	numbered, linked := 0, 0
	for source := range d.nodes {
		if part[source] != 0 {
			continue
		}
		_, reached := d.tree(source)
		numbered++
		for _, n := range reached {
			part[n] = numbered
		}
		if len(reached) > 1 {
			linked++
		}
	}
	if linked > 1 {
		d.notes.addf("The network falls into %d parts, and no flow goes between them.", linked)
	}
	return part
}

// route gives every flow a path of fewest hops.
func (d *draft) route() error {
	bySource := make([][]*flow, len(d.nodes))
	for i := range d.flows {
		f := &d.flows[i]
		bySource[f.from] = append(bySource[f.from], f)
	}
	// This is less than the text will take, and stops a hopeless import early.
	size := len(d.flows) * len("  - {name: a_b, node: a, path: []}")
	for source, flows := range bySource {
		if len(flows) == 0 {
			continue
		}
		via, _ := d.tree(source)
		for _, f := range flows {
			for at := f.to; at != source; at = d.links[via[at]].from {
				f.path = append(f.path, via[at])
				size += len(d.nodes[d.links[via[at]].from]) + len(towards) + len(d.nodes[at]) + len(",")
			}
			slices.Reverse(f.path)
			if size > maxOutputBytes {
				return errTooLarge
			}
		}
	}
	d.notes.addf("Each flow takes one path of fewest hops; costs and distances play no part.")
	return nil
}
