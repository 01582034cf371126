package topology

import (
	"cmp"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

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

// readAttributed reads a graph whose nodes and edges have attributes, as in GraphML and GML.
func (g *graph) readAttributed(top *element, directed bool) error {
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

	edges := top.all("edge")
	for _, e := range edges {
		own := e.value("directed")
		g.edges = append(g.edges, edge{ends: e.ends(), directed: isTrue(own) || directed && own == ""})
	}
	return g.addCapacities(edges, top, notation{})
}

func isTrue(text string) bool { return text == "1" || strings.EqualFold(text, "true") }
