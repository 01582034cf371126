package topology

import (
	"slices"

	"github.com/fairway-net/fairway/network"
)

type link struct {
	pair
	capacity network.Rate
	// edges counts those that make up the link, and assumed is set if any of them
	// had no capacity.
	edges   int
	assumed bool
}

// addLinks makes two links, one after the other, for each pair of neighbours.
func (d *draft) addLinks(edges []edge, fallback network.Rate, unused []string) error {
	var loops []string
	var lacking []edge
	position := map[pair]int{}
	for _, e := range edges {
		p, err := d.resolve("link", e.ends)
		if err != nil {
			return err
		}
		if p.from == p.to {
			loops = append(loops, d.nodes[p.from])
			continue
		}
		assumed := e.capacity == 0
		if assumed {
			e.capacity, lacking = fallback, append(lacking, e)
		}
		for _, direction := range []pair{p, p.reverse()} {
			if _, ok := position[direction]; !ok {
				position[direction] = len(d.links)
				d.leaving[direction.from] = append(d.leaving[direction.from], len(d.links))
				d.links = append(d.links, link{pair: direction})
			}
			if direction == p || !e.directed {
				l := &d.links[position[direction]]
				l.capacity, l.edges, l.assumed = l.capacity+e.capacity, l.edges+1, l.assumed || assumed
			}
		}
	}
	switch total := len(edges) - len(loops); {
	case total == 0:
		return errNoLinks
	case len(lacking) > 0 && fallback == 0:
		first, _ := d.resolve("link", lacking[0].ends)
		alternative := ""
		if len(unused) > 0 {
			alternative = ", or say with --capacity-from which of the unused values it is: " + someQuoted(unused)
		}
		return faultf(lacking[0].line, "link %s has no capacity (%d of the %d links have none); give them one with --capacity, such as --capacity 10gbit%s",
			d.linkName(first), len(lacking), total, alternative)
	case len(lacking) > 0:
		d.notes.addf("Links without a capacity in the file get %s from --capacity (%d of %d).", wholeBits(fallback), len(lacking), total)
	case fallback > 0:
		d.notes.addf("Every link has a capacity in the file, so --capacity is not used.")
	}
	if slices.ContainsFunc(edges, func(e edge) bool { return !e.directed }) {
		d.notes.addf("Each link is taken as full duplex, with its whole capacity in both directions.")
	}
	d.notes.addList("Links from a node to itself are left out", loops)
	d.completeLinks()
	return nil
}

// completeLinks gives one-way links their way back, and notes what else is odd.
func (d *draft) completeLinks() {
	var added, merged, alone []string
	for i := range d.links {
		l, back := &d.links[i], d.links[i^1]
		if l.edges == 0 {
			l.capacity, l.assumed = back.capacity, back.assumed
			added = append(added, d.linkName(l.pair))
		}
		if i%2 == 0 && max(l.edges, back.edges) > 1 {
			merged = append(merged, d.linkName(l.pair))
		}
	}
	for i, links := range d.leaving {
		// The formats of one network list its links in different orders, and must
		// give the same routes.
		slices.SortFunc(links, func(a, b int) int { return d.links[a].to - d.links[b].to })
		if len(links) == 0 {
			alone = append(alone, d.nodes[i])
		}
	}
	d.notes.addList("One-way links get a way back of the same capacity", added)
	d.notes.addList("Parallel links become one, with the sum of their capacities", merged)
	d.notes.addList("Nodes without links are left out", alone)
}
