package topology

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

// readNodeLink reads what NetworkX's node_link_data writes, or a bare list of its links.
func (g *graph) readNodeLink(text string) error {
	root, err := parseJSON(text)
	if err != nil {
		return err
	}
	edges, err := linksOf(root)
	if err != nil {
		return err
	}
	for _, e := range root.all("nodes", "") {
		id := jsonID(e)
		g.nodes = append(g.nodes, node{e.line, id, cmp.Or(e.value("label"), e.value("name"), id)})
	}
	for _, e := range edges {
		g.edges = append(g.edges, edge{ends: ends{e.line, endOf(e, "source", "from"), endOf(e, "target", "to")}, directed: isTrue(root.value("directed"))})
	}
	if err := g.checkSize(); err != nil {
		return err
	}
	if len(g.nodes) == 0 {
		g.addNodesOfEdges()
	} else {
		g.resolvePositions()
	}
	if root.value("directed") == "" {
		g.pairDirections()
	} else {
		edges = g.dropReplaced(edges, isTrue(root.value("multigraph")) || root.value("multigraph") == "")
	}
	top := &element{}
	if graphs := root.all("graph"); len(graphs) > 0 {
		top = graphs[0]
	}
	return g.addCapacities(edges, top, notation{})
}

func linksOf(root *element) ([]*element, error) {
	if root.list {
		return root.children, nil
	}
	lists := append(root.all("links"), root.all("edges")...)
	switch {
	case len(root.all("flows"))+len(root.all("links", "", "name")) > 0 && len(root.all("nodes"))+len(root.all("links", "", "source")) == 0:
		return nil, errNetworkFile
	case len(lists) == 0:
		return nil, faultf(root.line, `the JSON has no "links" or "edges"; write it with NetworkX's node_link_data`)
	case len(lists) > 1:
		return nil, faultf(lists[1].line, "a second list of links starts here; keep one")
	case !lists[0].list:
		return nil, faultf(lists[0].line, "%s must be a list", label.Quote(lists[0].name))
	}
	return lists[0].children, nil
}

// endOf gives the id at one end of a link, and renames it so that it is not taken for an attribute.
func endOf(link *element, name, otherName string) string {
	found := append(link.all(name), link.all(otherName)...)
	if len(found) == 0 {
		return ""
	}
	found[0].name = name
	return jsonID(found[0])
}

// jsonID spells a node's id: a string, a number, a tuple, or the id of an object.
func jsonID(e *element) string {
	if e.list {
		parts := make([]string, len(e.children))
		for i, part := range e.children {
			parts[i] = jsonID(part)
		}
		return "(" + strings.Join(parts, ", ") + ")"
	}
	if ids := append(e.all("id"), e.all("name")...); len(ids) > 0 {
		return jsonID(ids[0])
	}
	return wholeID(e.text)
}

// resolvePositions reads links that give their nodes by position, as NetworkX 1 and
// D3 write them. That is certain only if no node's id is a number.
func (g *graph) resolvePositions() {
	isPosition := func(id string) bool {
		i, err := strconv.Atoi(id)
		return err == nil && i >= 0 && i < len(g.nodes)
	}
	if slices.ContainsFunc(g.nodes, func(n node) bool { return isNumber(n.id) }) ||
		slices.ContainsFunc(g.edges, func(e edge) bool { return !isPosition(e.source) || !isPosition(e.target) }) {
		return
	}
	for i := range g.nodes {
		n := &g.nodes[i]
		n.id = strconv.Itoa(i)
		n.label = cmp.Or(n.label, n.id)
	}
	g.notes.addf("Links give their nodes by position in the list of nodes, from 0.")
}

// dropReplaced keeps the last of the entries that NetworkX would take for one link:
// those with the same ends, and in a multigraph the same key.
func (g *graph) dropReplaced(entries []*element, multigraph bool) []*element {
	type identity struct{ source, target, key string }
	position := map[identity]int{}
	all := g.edges
	var kept []*element
	var replaced []string
	g.edges = nil
	for i, e := range all {
		id := identity{e.source, e.target, ""}
		if !e.directed {
			id.source, id.target = min(e.source, e.target), max(e.source, e.target)
		}
		if multigraph {
			id.key = cmp.Or(entries[i].value("key"), "entry "+strconv.Itoa(i))
		}
		if at, seen := position[id]; seen {
			kept[at], g.edges[at] = entries[i], e
			replaced = append(replaced, label.Quote(e.source)+" to "+label.Quote(e.target))
			continue
		}
		position[id] = len(kept)
		kept, g.edges = append(kept, entries[i]), append(g.edges, e)
	}
	g.notes.addSet("Links that are listed again count once, by their last entry", replaced)
	return kept
}
