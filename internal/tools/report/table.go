package report

import (
	"io"
	"strings"
	"text/tabwriter"
)

// Table lines columns up. Write errors are left to its writer to keep.
type Table struct {
	writer *tabwriter.Writer
	rows   int
}

// NewTable starts a table with its headings.
func NewTable(w io.Writer, headings ...string) *Table {
	t := &Table{writer: tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	t.Row(headings...)
	return t
}

// Row adds a line.
func (t *Table) Row(cells ...string) {
	_, _ = io.WriteString(t.writer, strings.Join(cells, "\t")+"\n")
	// Aligning needs the rows in memory, so a huge table is aligned in parts.
	t.rows++
	if t.rows%50000 == 0 {
		_ = t.writer.Flush()
	}
}

// End writes the table, and an empty line.
func (t *Table) End() {
	t.Row()
	_ = t.writer.Flush()
}
