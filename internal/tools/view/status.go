package view

import (
	"fmt"
	"slices"

	"github.com/fairway-net/fairway/internal/text/label"
)

// WriteTables prints the flows, links and nodes. The warnings come last, where
// they stay in sight after a long list.
func (s *Snapshot) WriteTables(out Output) error {
	var lines []line
	table := func(columns []column, n int, rowAt func(int) row) {
		rows := make([]row, n)
		for i := range rows {
			rows[i] = rowAt(i)
		}
		if n > 0 {
			lines = append(append(lines, layOut(columns, rows, out.Width)...), nil)
		}
	}
	table(flowColumns, len(s.flows), func(i int) row { return s.flowRow(&s.flows[i]) })
	table(linkColumns, len(s.links), func(i int) row { return linkRow(&s.links[i]) })
	table(nodeColumns, len(s.nodes), func(i int) row { return s.nodeRow(&s.nodes[i]) })
	return out.print(slices.Concat(lines, wrap("", span{text: s.summary() + "."}, out.Width), s.noteLines(out.Width), s.warningLines(out.Width)))
}

func (s *Snapshot) summary() string {
	heard := 0
	for i := range s.nodes {
		if s.nodes[i].presence == live {
			heard++
		}
	}
	return fmt.Sprintf("Network %s: %d of %s heard, %s, %s", s.file.Name, heard,
		label.Count(len(s.nodes), "node"), label.Count(len(s.links), "link"), label.Count(len(s.flows), "flow"))
}
