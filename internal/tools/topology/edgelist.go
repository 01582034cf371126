package topology

import (
	"regexp"
	"slices"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

// readEdgeList reads a table with a link in each row.
func (g *graph) readEdgeList(text string, delimiter rune) error {
	// With so many rows, some are links past the limit.
	const mostRows = 2 * maxEdges
	t, err := parseTable(text, delimiter, mostRows)
	if err != nil {
		return err
	}
	if rows := slices.DeleteFunc(slices.Clone(t.rows), isComment); len(rows) == mostRows {
		return errTooManyLinks(rows[maxEdges].line)
	}
	header, hasHeader := t.takeHeader(&g.notes)
	if len(t.rows) == 0 {
		return errNoLinks
	}
	var c columns
	if hasHeader {
		c, err = t.namedColumns(header, &g.notes)
	} else {
		c, err = t.numberedColumns(&g.notes)
	}
	if err != nil {
		return err
	}
	edges := make([]*element, len(t.rows))
	typed := false
	for i, r := range t.rows {
		if edges[i], err = c.attributes(r, delimiter); err != nil {
			return err
		}
		// Gephi has this column.
		kind := strings.ToLower(edges[i].value("type"))
		typed = typed || kind == "directed" || kind == "undirected"
		g.edges = append(g.edges, edge{ends: ends{r.line, r.node(c.source), r.node(c.target)}, directed: kind == "directed"})
	}
	g.addNodesOfEdges()
	if !typed {
		g.pairDirections()
	}
	return g.addCapacities(edges, &element{}, notation{localised: delimiter != ',' && delimiter != ' '})
}

// attributes gives a row's cells other than its ends, under their columns' names.
func (c columns) attributes(r row, delimiter rune) (*element, error) {
	if r.width() > len(c.names) {
		return nil, faultf(r.line, "the row has %d cells, and the table %d columns; put a cell that holds %s in quotes",
			r.width(), len(c.names), label.Quote(string(delimiter)))
	}
	e := &element{line: r.line, children: r.attributes}
	for i, cell := range r.cells[:r.width()] {
		if i != c.source && i != c.target && c.names[i] != "" {
			e.children = append(e.children, &element{name: c.names[i], text: cell, line: r.line})
		}
	}
	return e, nil
}

// node gives the id in a cell, or nothing for a missing value. "NA" and "None" may be names.
func (r row) node(column int) string {
	if id := r.cell(column); id != "NaN" && !strings.EqualFold(id, "n/a") && id != "#N/A" {
		return wholeID(id)
	}
	return ""
}

var wholeFloat = regexp.MustCompile(`^-?\d+\.0$`)

// wholeID takes "7.0" for "7", as Python does. pandas writes both in one table.
func wholeID(id string) string {
	if wholeFloat.MatchString(id) {
		return strings.TrimSuffix(id, ".0")
	}
	return id
}

// addNodesOfEdges is for formats that list no nodes.
func (g *graph) addNodesOfEdges() {
	seen := map[string]bool{"": true}
	spelling := map[string]string{}
	var alike []string
	for _, e := range g.edges {
		for _, id := range []string{e.source, e.target} {
			if seen[id] {
				continue
			}
			seen[id] = true
			g.nodes = append(g.nodes, node{e.line, id, id})
			// Nothing else would show a slip in typing.
			if other, ok := spelling[squash(id)]; ok && !strings.ContainsAny(id, "0123456789") || strings.EqualFold(other, id) {
				alike = append(alike, label.Quote(other)+" and "+label.Quote(id))
			}
			spelling[squash(id)] = id
		}
	}
	g.notes.addList("Names that differ only in case or punctuation are different nodes", alike)
}

// pairDirections is for files that do not say whether links have a direction. A link
// that is listed both ways has; adding the two entries would double its capacity.
func (g *graph) pairDirections() {
	listed := g.listedPairs()
	for i := range g.edges {
		e := &g.edges[i]
		e.directed = e.source != e.target && listed[[2]string{e.target, e.source}]
	}
	if slices.ContainsFunc(g.edges, func(e edge) bool { return e.directed }) {
		g.notes.addf("Where a link is listed both ways, each entry is taken as one direction.")
	}
}

func (g *graph) listedPairs() map[[2]string]bool {
	listed := map[[2]string]bool{}
	for _, e := range g.edges {
		listed[[2]string{e.source, e.target}] = true
	}
	return listed
}
