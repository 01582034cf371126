// Package trace records how a method converges, as CSV and as a plot.
package trace

import (
	"encoding/csv"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/internal/tools/plot"
)

// Trace is a table whose first column counts iterations.
type Trace struct {
	Title   string
	Columns []string
	// Plotted names the columns to draw, on a logarithmic scale.
	Plotted []string

	rows [][]float64
	next int
}

// Due reports whether an iteration should be recorded: each of the first
// thousand, and then one in every thousandth of the run so far.
func (t *Trace) Due(iteration int) bool { return iteration >= t.next }

// Add records an iteration, with a value for each later column.
func (t *Trace) Add(iteration int, values ...float64) {
	t.rows = append(t.rows, append([]float64{float64(iteration)}, values...))
	t.next = iteration + 1 + iteration/1000
}

// WriteCSV writes the headings and the rows.
func (t *Trace) WriteCSV(w io.Writer) error {
	records := [][]string{t.Columns}
	for _, row := range t.rows {
		record := make([]string, len(row))
		for i, value := range row {
			record[i] = strconv.FormatFloat(value, 'g', -1, 64)
			if value == math.Trunc(value) && math.Abs(value) < 1e15 {
				record[i] = strconv.FormatFloat(value, 'f', 0, 64)
			}
		}
		records = append(records, record)
	}
	return csv.NewWriter(w).WriteAll(records)
}

// WriteSVG draws a panel for each plotted column.
func (t *Trace) WriteSVG(w io.Writer) error {
	figure := plot.Figure{Title: t.Title}
	for _, name := range t.Plotted {
		column, label := slices.Index(t.Columns, name), strings.ReplaceAll(name, "_", " ")
		series := plot.Series{Name: label}
		for _, row := range t.rows {
			// The gap of rates that are worth minus infinity is a stand-in.
			if row[column] < math.MaxFloat64 {
				series.Points = append(series.Points, plot.Point{X: row[0], Y: row[column]})
			}
		}
		figure.Panels = append(figure.Panels, plot.Panel{
			XLabel: t.Columns[0], YLabel: label, LogX: len(t.rows) > 500, LogY: true, Series: []plot.Series{series},
		})
	}
	return figure.WriteSVG(w)
}
