package topology

import (
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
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
	unit := network.Mbit
	if s.unit == "" {
		g.notes.addf("The file states no unit, so its numbers are taken as Mbit/s.")
	} else if unit = prefixes[strings.TrimSuffix(strings.ToUpper(s.unit), "BITPERSEC")]; unit == 0 {
		return faultf(s.unitLine, "unit %s is unknown; use KBITPERSEC, MBITPERSEC or GBITPERSEC", label.Quote(s.unit))
	}
	if s.hasModules {
		g.notes.addf("Only installed capacity counts: the modules that could be added to links are left out.")
	}
	if s.hasRouting {
		g.notes.addf("The file's admissible paths and limits on path length are left out.")
	}

	// The formats do not say whether links have a direction. They do in instances
	// that list every link both ways.
	listed := map[[2]string]bool{}
	for _, l := range s.links {
		listed[[2]string{l.source, l.target}] = true
	}
	directed := true
	for _, l := range s.links {
		directed = directed && listed[[2]string{l.target, l.source}]
	}
	if directed {
		g.notes.addf("Every link is listed both ways, so each entry is taken as one direction.")
	}
	for _, l := range s.links {
		capacity, err := parseAmount(l.line, "capacity", l.text, unit)
		if err != nil {
			return err
		}
		g.edges = append(g.edges, edge{l.ends, capacity, directed})
	}
	for _, d := range s.demands {
		rate, err := parseAmount(d.line, "demand", d.text, unit)
		if err != nil {
			return err
		}
		g.demands = append(g.demands, demand{d.ends, rate})
	}
	return nil
}
