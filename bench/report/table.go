package main

import (
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"golang.org/x/perf/benchfmt"
)

// table is one benchmark. Its sub-benchmarks are the rows, and its units the columns.
type table struct {
	name  string
	units []string
	rows  []row
}

type row struct {
	name    string
	figures map[string]float64
}

func read(r io.Reader) ([]*table, error) {
	var tables []*table
	reader := benchfmt.NewReader(r, "results")
	for reader.Scan() {
		result, ok := reader.Result().(*benchfmt.Result)
		if !ok {
			continue
		}
		name, parts := result.Name.Parts()
		if len(tables) == 0 || tables[len(tables)-1].name != string(name) {
			tables = append(tables, &table{name: string(name)})
		}
		// The last part may be the number of processors.
		parts = slices.DeleteFunc(parts, func(part []byte) bool { return part[0] != '/' })
		tables[len(tables)-1].add(strings.NewReplacer("_", " ", "/", " ").Replace(string(bytes.Join(parts, nil))), result.Values)
	}
	if reader.Err() == nil && len(tables) == 0 {
		return nil, errors.New("the input has no results of benchmarks")
	}
	return tables, reader.Err()
}

func (t *table) add(name string, values []benchfmt.Value) {
	r := row{name: strings.TrimSpace(name), figures: map[string]float64{}}
	for _, v := range values {
		if v.OrigUnit != "" {
			v.Value, v.Unit = v.OrigValue, v.OrigUnit
		}
		// Beside other figures, this is only how long the benchmark took.
		if v.Unit == "ns/op" && len(values) > 1 {
			continue
		}
		r.figures[v.Unit] = v.Value
		if !slices.Contains(t.units, v.Unit) {
			t.units = append(t.units, v.Unit)
		}
	}
	t.rows = append(t.rows, r)
}

func (t *table) String() string {
	lines := [][]string{append([]string{""}, t.units...)}
	for _, r := range t.rows {
		line := []string{r.name}
		for _, unit := range t.units {
			cell := ""
			if figure, ok := r.figures[unit]; ok {
				cell = spell(figure)
			}
			line = append(line, cell)
		}
		lines = append(lines, line)
	}
	return markdown(t.name, lines)
}

// spell gives three significant digits, and all that stand before the point.
func spell(figure float64) string {
	if size := math.Abs(figure); size >= 100 || size == 0 {
		return strconv.FormatFloat(figure, 'f', 0, 64)
	}
	return strconv.FormatFloat(figure, 'g', 3, 64)
}

// markdown lines its columns up, so that it reads in a terminal too.
func markdown(heading string, lines [][]string) string {
	var out strings.Builder
	w := tabwriter.NewWriter(&out, 0, 0, 1, ' ', 0)
	for _, line := range slices.Insert(lines, 1, slices.Repeat([]string{"-"}, len(lines[0]))) {
		_, _ = io.WriteString(w, "| "+strings.Join(line, "\t| ")+"\t|\n")
	}
	_ = w.Flush() // A strings.Builder does not fail.
	return "\n## " + heading + "\n\n" + out.String()
}
