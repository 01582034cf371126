package topology

import (
	"slices"
	"strings"

	"github.com/fairway-net/fairway/network"
)

const sndlibCredit = `SNDlib: S. Orlowski, R. Wessäly, M. Pióro, A. Tomaszewski, "SNDlib 1.0", Networks 55(3), 2010.`

// sndlib is an instance as its two formats share it, with numbers still as text.
type sndlib struct {
	unit           string
	unitLine       int
	nodes          []node
	links, demands []amount
	// These record what the file has and a network file has no place for.
	hasModules, hasRouting bool
}

// amount is a link's installed capacity or a demand's value.
type amount struct {
	ends
	text string
}

func (g *graph) addSNDlib(s *sndlib) error {
	g.credit, g.nodes = sndlibCredit, s.nodes
	if g.options.CapacityFrom != "" {
		return faultf(0, "SNDlib links have no attributes for --capacity-from to choose among")
	}
	stated := parseUnit(strings.Trim(s.unit, `"`))
	g.unitUsed = stated.size == 0
	size, err := stated.resolve(s.unitLine, g.options.Unit)
	if err != nil {
		return err
	}
	if size == 0 {
		size = network.Mbit
		g.notes.addf("The file states no unit, so its numbers are taken as Mbit/s.")
	}
	if s.hasModules {
		g.notes.addf("Only installed capacity counts: the modules that could be added to links are left out.")
	}
	if s.hasRouting {
		g.notes.addf("The file's admissible paths and limits on path length are left out.")
	}

	for _, l := range s.links {
		capacity, err := parseAmount(l.line, "capacity", l.text, size)
		if err != nil {
			return err
		}
		g.edges = append(g.edges, edge{ends: l.ends, capacity: capacity})
	}
	// The formats do not say whether links have a direction. They do in instances
	// that list every link both ways.
	listed := g.listedPairs()
	if !slices.ContainsFunc(g.edges, func(e edge) bool { return !listed[[2]string{e.target, e.source}] }) {
		g.notes.addf("Every link is listed both ways, so each entry is taken as one direction.")
		for i := range g.edges {
			g.edges[i].directed = true
		}
	}
	for _, d := range s.demands {
		rate, err := parseAmount(d.line, "demand", d.text, size)
		if err != nil {
			return err
		}
		g.demands = append(g.demands, demand{d.ends, rate})
	}
	return nil
}
