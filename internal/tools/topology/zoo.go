package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

const zooCredit = "The Internet Topology Zoo (CC BY 4.0): S. Knight, H. X. Nguyen, N. Falkner, R. Bowden, M. Roughan, IEEE JSAC 29(9), 2011."

// zooAttributes are those that decide a name or a capacity.
var zooAttributes = []string{"label", "LinkSpeedRaw", "LinkSpeed", "LinkSpeedUnits", "LinkLabel"}

func onlyGraph(parent *element) (*element, error) {
	graphs := parent.all("graph")
	if len(graphs) == 0 {
		return nil, faultf(parent.line, "there is no graph")
	}
	if len(graphs) > 1 {
		return nil, faultf(graphs[1].line, "a second graph starts here; import one at a time")
	}
	return graphs[0], nil
}

// readZoo reads a graph by the Topology Zoo's attributes, which are the same in
// GraphML and GML.
func (g *graph) readZoo(top *element, directed bool) error {
	if strings.Contains(top.value("Creator"), "Topology Zoo") {
		g.credit = zooCredit
	}
	var notRouters []string
	for _, e := range top.all("node") {
		n := node{e.line, e.value("id"), cmp.Or(e.value("label"), e.value("id"))}
		if e.value("Internal") == "0" || e.value("hyperedge") == "1" {
			notRouters = append(notRouters, label.Quote(n.label))
		}
		g.nodes = append(g.nodes, n)
	}
	g.notes.addList("Outside networks and junctions are nodes like any other", notRouters)

	var understood, unclear []string
	for _, e := range top.all("edge") {
		capacity, err := statedSpeed(e)
		if err != nil {
			return err
		}
		if text := cmp.Or(e.value("LinkLabel"), e.value("label")); capacity == 0 && text != "" {
			if capacity = speedInLabel(text); capacity > 0 {
				understood = append(understood, fmt.Sprintf("%s as %s", label.Quote(text), wholeBits(capacity)))
			} else {
				unclear = append(unclear, label.Quote(text))
			}
		}
		own := e.value("directed")
		g.edges = append(g.edges, edge{e.ends(), capacity, own == "true" || directed && own != "false"})
		if err := g.checkSize(); err != nil {
			return err
		}
	}
	g.notes.addList("Speeds are read from link labels", slices.Compact(slices.Sorted(slices.Values(understood))))
	g.notes.addList("Link labels that state no single speed give no capacity", slices.Compact(slices.Sorted(slices.Values(unclear))))
	return nil
}

// statedSpeed is zero if an edge has no speed outside its label.
func statedSpeed(e *element) (network.Rate, error) {
	if raw := e.value("LinkSpeedRaw"); raw != "" {
		return parseAmount(e.line, "LinkSpeedRaw", raw, network.Bit)
	}
	if unit, ok := prefixes[strings.ToUpper(e.value("LinkSpeedUnits"))]; ok && e.value("LinkSpeed") != "" {
		return parseAmount(e.line, "LinkSpeed", e.value("LinkSpeed"), unit)
	}
	return 0, nil
}
