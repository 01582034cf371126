package topology

import (
	"slices"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

// endNames pair the usual names of the columns for a link's ends, once squashed
// and without "node", "id" and the like.
var endNames = [][2]string{
	{"source", "target"}, {"source", "destination"}, {"source", "dest"}, {"source", "dst"}, {"src", "dst"}, {"src", "dest"}, {"src", "tgt"},
	{"src", "target"}, {"source", "sink"}, {"from", "to"}, {"origin", "destination"}, {"start", "end"}, {"tail", "head"}, {"node1", "node2"}, {"nodea", "nodeb"},
}

var nodeWords = []string{"node", "router", "switch", "host", "device", "site", "vertex"}

// endName reduces "Source Node ID" to "source", and "router_a" to "nodea".
func endName(cell string) string {
	name := strings.TrimSuffix(strings.TrimSuffix(squash(cell), "id"), "name")
	for _, word := range nodeWords {
		if before, after, found := strings.Cut(name, word); found && (before == "" || after == "") {
			if name = before + after; len(name) == 1 {
				return "node" + name
			}
			return name
		}
	}
	return name
}

// namedEnds finds the columns that a header names as the ends of a link.
func namedEnds(header row) (source, target int, ok bool) {
	names := make([]string, len(header.cells))
	for i, cell := range header.cells {
		names[i] = endName(cell)
	}
	for _, pair := range endNames {
		source, target = slices.Index(names, pair[0]), slices.Index(names, pair[1])
		if source >= 0 && target >= 0 {
			return source, target, true
		}
	}
	return 0, 0, false
}

func namesEnd(cell string) bool {
	return slices.ContainsFunc(endNames, func(pair [2]string) bool { return slices.Contains(pair[:], endName(cell)) })
}

// namesColumns reports whether a row can only be a header. "node1,node2" may be a link.
func namesColumns(r row) bool {
	if len(r.attributes) > 0 || slices.ContainsFunc(r.cells, isAmount) {
		return false
	}
	source, _, named := namedEnds(r)
	return named && !strings.HasPrefix(endName(r.cells[source]), "node") || r.width() > 2 && slices.ContainsFunc(r.cells, namesCapacity)
}

func namesCapacity(cell string) bool { _, ok := capacityRank(cell); return ok }

// isAmount reports whether a cell is a number, with or without a unit of data.
func isAmount(cell string) bool {
	number, rest := cutNumber(cell)
	return number != "" && (rest == "" || parseUnit(rest).ofData)
}

// takeHeader removes all that comes before the first link, and every comment.
func (t *table) takeHeader(n *notes) (header row, found bool) {
	at, found := t.findHeader()
	if found {
		header = t.rows[at]
	}
	var skipped []string
	for _, r := range t.rows[:at+1] {
		if !r.comment && r.line != header.line {
			skipped = append(skipped, label.Quote(strings.Join(r.cells[:r.width()], string(t.delimiter))))
		}
	}
	n.addList("Lines above the table are left out", skipped)
	var disabled []string
	for _, r := range t.rows {
		if r.comment && r.line != header.line && isAmount(r.cell(2)) {
			disabled = append(disabled, "line "+strconv.Itoa(r.line))
		}
	}
	n.addList(`Rows that start with "#" are comments, and left out`, disabled)
	t.rows = slices.DeleteFunc(t.rows[at+1:], isComment)
	if !found && len(t.rows) > 1 && t.opensWithHeader() {
		header, found, t.rows = t.rows[0], true, t.rows[1:]
	}
	if found {
		// Files that were joined have it again.
		t.rows = slices.DeleteFunc(t.rows, func(r row) bool { return slices.Equal(r.cells, header.cells) })
	}
	return header, found
}

// findHeader gives the position of a header of known names, or else of the last row above the links.
func (t *table) findHeader() (at int, found bool) {
	for i, r := range t.rows[:min(len(t.rows), sampleRows)] {
		if !r.comment && namesColumns(r) {
			return i, true
		}
		if !r.comment && isAmount(r.cell(2)) {
			break
		}
	}
	// A title has one cell. NumPy writes its header as a comment.
	first := slices.IndexFunc(t.rows, func(r row) bool { return !r.comment && r.width() > 1 })
	if first <= 0 {
		return -1, false
	}
	above := t.rows[first-1]
	return first - 1, namesColumns(above) && len(above.cells) == len(t.rows[first].cells)
}

// opensWithHeader recognises a header of unknown names. They are not those of nodes,
// and are pandas' own, or "u" and "v" or the like, or words above a column of numbers.
func (t *table) opensWithHeader() bool {
	first, rest := t.rows[0], t.rows[1:]
	isNode := func(name string) bool {
		return name != "" && slices.ContainsFunc(rest, func(r row) bool { return r.cell(0) == name || r.cell(1) == name })
	}
	numbered := strings.Join(first.cells, ",") + ","
	switch {
	case strings.HasPrefix(numbered, ",0,1,"):
		return true
	case isNode(first.cell(0)) || isNode(first.cell(1)) || len(first.attributes) > 0:
		return false
	case strings.HasPrefix(numbered, "0,1,"):
		return !slices.ContainsFunc(rest, func(r row) bool { return isNumber(r.cell(0)) })
	case slices.ContainsFunc(first.cells, isAmount):
		return false
	}
	if _, _, named := namedEnds(first); named || first.cell(0) == "" || strings.EqualFold(numbered, "u,v,") {
		return true
	}
	for i, name := range first.cells {
		if !isBlank(name) && speedInLabel(name).total() == 0 && slices.ContainsFunc(rest, func(r row) bool { return isAmount(r.cell(i)) }) {
			return true
		}
	}
	return false
}
