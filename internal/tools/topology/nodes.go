package topology

import (
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

const (
	// towards joins the ends in a link's name. No node's name holds it, so that the
	// far end can be read back.
	towards = "-to-"
	// Two such names, each with a number that makes it unique, fit a link's 64 bytes.
	maxNodeName = 25
)

func (d *draft) addNodes(nodes []node) error {
	d.byID = map[string]int{}
	d.nodes, d.leaving = make([]string, len(nodes)), make([][]int, len(nodes))
	taken := label.Set{}
	// A label that is a legal name keeps it, whichever others come to resemble it.
	for i, n := range nodes {
		if n.id == "" {
			return faultf(n.line, "a node has no id")
		}
		if first, ok := d.byID[n.id]; ok {
			return faultf(n.line, "node %s is already on line %d", label.Quote(n.id), nodes[first].line)
		}
		d.byID[n.id] = i
		if nodeName(n.label) == n.label && taken[n.label] == 0 {
			d.nodes[i] = taken.Claim(n.label)
		}
	}
	for i, n := range nodes {
		if d.nodes[i] == "" {
			d.nodes[i] = taken.Claim(nodeName(n.label))
			d.renamed = append(d.renamed, label.Quote(n.label)+" as "+d.nodes[i])
		}
	}
	d.notes.addList("Nodes are renamed, to be legal and unique", d.renamed)
	return nil
}

func nodeName(text string) string {
	name := "-" + label.Name(text, maxNodeName, "node") + "-"
	for strings.Contains(name, towards) {
		name = strings.ReplaceAll(name, towards, "-To-")
	}
	return name[1 : len(name)-1]
}

func (d *draft) resolve(what string, e ends) (pair, error) {
	for _, id := range []string{e.source, e.target} {
		if id == "" {
			return pair{}, faultf(e.line, "a %s needs a source and a target", what)
		}
		if _, ok := d.byID[id]; !ok {
			return pair{}, faultf(e.line, "a %s names node %s, which the file does not list", what, label.Quote(id))
		}
	}
	return pair{d.byID[e.source], d.byID[e.target]}, nil
}

func (d *draft) linkName(p pair) string { return d.nodes[p.from] + towards + d.nodes[p.to] }

func (d *draft) flowName(p pair) string { return d.nodes[p.from] + "_" + d.nodes[p.to] }
