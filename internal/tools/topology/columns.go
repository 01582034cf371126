package topology

import (
	"slices"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

// columns says what a table's cells are. A column without a name is not read.
type columns struct {
	names          []string
	source, target int
}

// isIndex knows the names that pandas, R and people give to a column that numbers the rows.
func isIndex(name string) bool {
	return slices.Contains([]string{"", "index", "id", "no", "nr", "link", "linkid", "edge", "edgeid", "name", "key"}, squash(name)) ||
		strings.HasPrefix(name, "Unnamed: ")
}

func (t *table) namedColumns(header row, n *notes) (columns, error) {
	c := columns{names: slices.Clone(header.cells)}
	var candidates []int
	for i, name := range c.names {
		if isIndex(name) {
			c.names[i] = ""
		} else if !namesCapacity(name) {
			candidates = append(candidates, i)
		}
	}
	var named bool
	c.source, c.target, named = namedEnds(header)
	switch {
	case named:
	case t.isMatrix():
		return c, errMatrix(header.line)
	case len(candidates) < 2 || namesEnd(c.names[candidates[0]]) != namesEnd(c.names[candidates[1]]):
		return c, faultf(header.line, `the header does not name both ends of a link; name them "source" and "target"`)
	default:
		c.source, c.target = candidates[0], candidates[1]
		n.addf("Line %d is a header, and the ends of links are read from %s and %s.", header.line, label.Quote(c.names[c.source]), label.Quote(c.names[c.target]))
	}
	// Units may have a row of their own.
	if units := t.rows[0]; units.cell(c.source)+units.cell(c.target) == "" && !slices.ContainsFunc(units.cells, isAmount) {
		for i, name := range c.names {
			if name != "" && parseUnit(unitSuffix(units.cell(i))).ofData {
				c.names[i] = name + " " + units.cell(i)
			} else if namesCapacity(name) && !isBlank(units.cell(i)) {
				return c, faultf(units.line, "unit %s is unknown; write it as Mbit/s or Gbit/s", label.Quote(units.cell(i)))
			}
		}
		t.rows = t.rows[1:]
	}
	return c, nil
}

// numberedColumns names the columns of a table without a header by their numbers,
// from 1. If only one follows the ends, or only one has units, it is the capacity.
func (t *table) numberedColumns(n *notes) (columns, error) {
	c := columns{source: 0, target: 1}
	indexed, err := t.hasIndex()
	if err != nil {
		return c, err
	}
	if indexed {
		c.source, c.target = 1, 2
	}
	c.names = make([]string, max(len(t.rows[0].cells), c.target+2))
	var numeric, withUnits []int
	for i := c.target + 1; i < len(c.names); i++ {
		c.names[i] = strconv.Itoa(i + 1)
		switch {
		case t.anyCell(i, func(cell string) bool { return isAmount(cell) && !isNumber(cell) || speedInLabel(cell).total() > 0 }):
			withUnits = append(withUnits, i)
		case t.anyCell(i, isNumber):
			numeric = append(numeric, i)
		case t.anyCell(i, func(cell string) bool { return parseUnit(cell).ofData }):
			c.names[i] = "unit"
		}
	}
	if len(withUnits) == 0 {
		withUnits = numeric
	}
	role := ""
	if len(withUnits) == 1 {
		c.names[withUnits[0]], role = "capacity", ", and column "+strconv.Itoa(withUnits[0]+1)+" as its capacity"
	}
	n.addf("There is no header, so columns %d and %d are taken as a link's ends%s.", c.source+1, c.target+1, role)
	return c, nil
}

// hasIndex reports whether the first column of a table without a header numbers its rows.
func (t *table) hasIndex() (bool, error) {
	first := t.rows[0]
	counts := true
	for i, r := range t.rows {
		counts = counts && r.cell(0) == strconv.Itoa(i)
	}
	isName := func(cell string) bool { return !isBlank(cell) && !isAmount(cell) && speedInLabel(cell).total() == 0 }
	switch {
	case t.isMatrix():
		return false, errMatrix(first.line)
	case t.anyCell(0, func(cell string) bool { return !isNumber(cell) }):
		return false, nil
	case t.anyCell(1, isName) && t.anyCell(2, isName):
		return true, nil
	case counts && first.width() > 3 && isNumber(first.cell(2)):
		return false, faultf(first.line, "the first column may be nodes or may number the rows; add a header, such as index,source,target,capacity")
	}
	return false, nil
}

// anyCell looks at as many of a column's cells as it takes to tell what the column is.
func (t *table) anyCell(column int, is func(string) bool) bool {
	seen := 0
	for _, r := range t.rows {
		cell := r.cell(column)
		if isBlank(cell) {
			continue
		}
		if is(cell) {
			return true
		}
		if seen++; seen == sampleRows {
			break
		}
	}
	return false
}

// isMatrix reports whether the table is square with an empty diagonal, beside any column of names.
func (t *table) isMatrix() bool {
	offset := len(t.rows[0].cells) - len(t.rows)
	if len(t.rows) < 3 || offset != 0 && offset != 1 {
		return false
	}
	for i, r := range t.rows {
		if cell := wholeID(r.cell(offset + i)); cell != "0" && !isBlank(cell) {
			return false
		}
	}
	return true
}

func errMatrix(line int) error {
	return faultf(line, "this is an adjacency matrix; save a list of links, as NetworkX's to_pandas_edgelist gives it")
}
