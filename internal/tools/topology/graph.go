// Package topology turns topologies into network files: those of SNDlib and the
// Internet Topology Zoo, and graphs and edge lists as NetworkX, pandas and
// spreadsheets save them.
package topology

import (
	"fmt"
	"slices"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

// Limits that bound the time and memory of an import. docs/import.md states them.
const (
	maxBytes    = 16 << 20
	maxElements = 1_000_000
	maxDepth    = 32
	maxNodes    = 4096
	maxEdges    = 16_384
	// maxColumns is for the cells of a row, and for the attributes of a link.
	maxColumns = 1024
	// maxCellBytes leaves room for a column of geometry.
	maxCellBytes = 256 << 10
	// No longer text is read as a number, a speed or the name of a capacity.
	maxValueBytes = 200
	// MaxFlows bounds both the demands of a file and [Options.Pairs].
	MaxFlows = 100_000
	// maxOutputBytes is the most YAML that package network reads.
	maxOutputBytes = 8 << 20
)

// graph is what a file says, whichever its format.
type graph struct {
	credit  string
	nodes   []node
	edges   []edge
	demands []demand
	notes   notes
	// unused names the attributes of links that might have been their capacity.
	unused []string

	options Options
	// unitUsed is set once a number is read for which the file has no unit.
	unitUsed bool
}

type node struct {
	line      int
	id, label string
}

// ends names two nodes by their ids.
type ends struct {
	line           int
	source, target string
}

type edge struct {
	ends
	// capacity is zero if the file has none.
	capacity network.Rate
	// directed says that the capacity is of one direction, not of each.
	directed bool
}

type demand struct {
	ends
	rate network.Rate
}

// notes are sentences on what was assumed or left out. Text from the file is
// quoted in them.
type notes []string

func (n *notes) addf(format string, args ...any) { *n = append(*n, fmt.Sprintf(format, args...)) }

// addList adds a note about some items, if there are any, and shows the first few.
func (n *notes) addList(what string, items []string) {
	if len(items) > 0 {
		n.addf("%s (%d): %s.", what, len(items), label.Some(items, 6))
	}
}

// addSet is addList for items that may repeat.
func (n *notes) addSet(what string, items []string) {
	n.addList(what, slices.Compact(slices.Sorted(slices.Values(items))))
}

// fault is a mistake in the file, or on one line of it if line is not zero.
type fault struct {
	line  int
	cause string
}

func (f *fault) Error() string { return f.cause }

func faultf(line int, format string, args ...any) error {
	return &fault{line, fmt.Sprintf(format, args...)}
}

var errNoLinks = faultf(0, "there are no links between nodes")

func errTooManyLinks(line int) error {
	return faultf(line, "there are more than %d links, which is the limit", maxEdges)
}

func (g *graph) checkSize() error {
	switch {
	case len(g.nodes) > maxNodes:
		return faultf(g.nodes[maxNodes].line, "there are more than %d nodes, which is the limit", maxNodes)
	case len(g.edges) > maxEdges:
		return errTooManyLinks(g.edges[maxEdges].line)
	case len(g.demands) > MaxFlows:
		return faultf(g.demands[MaxFlows].line, "there are more than %d demands, which is the limit", MaxFlows)
	}
	return nil
}
