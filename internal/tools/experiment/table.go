package experiment

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"

	"github.com/fairway-net/fairway/internal/tools/report"
)

// WriteTable prints where each method ended.
func (o *Outcome) WriteTable(w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, in := range o.instances {
		_, _ = fmt.Fprintf(out, "%s: %d links, %d flows, nnz(C) = %d, optimal utility %.1f\n", in.name, links, flows, in.entries, in.optimum)
		table := report.NewTable(out, "METHOD", "ORACLE CALLS", "UTILITY", "VS OPTIMUM", "RESIDUAL", "FITTED VS OPTIMUM", "GAP", "CALLS TO GAP 0.01")
		for _, t := range in.traces {
			s, reached := t.last(), "-"
			if calls, ok := t.callsToReach(0.01); ok {
				reached = strconv.FormatInt(calls, 10)
			}
			table.Row(t.method, strconv.FormatInt(s.calls, 10), fmt.Sprintf("%.1f", s.utility), in.relative(s.utility),
				fmt.Sprintf("%.2g", s.residual), in.relative(s.fitted), fmt.Sprintf("%.1e", s.gap), reached)
		}
		table.End()
	}
	_, _ = fmt.Fprint(out, `The utility and the residual ‖(Cx − b)₊‖ are of a method's own iterate, which can
beat the optimum by overloading links. The last three columns are after scaling it to fit.
`)
	return out.Flush()
}

func (in instance) relative(utility float64) string {
	return fmt.Sprintf("%+.4f%%", 100*(utility/in.optimum-1))
}

// WriteCSV writes every sample of every method.
func (o *Outcome) WriteCSV(w io.Writer) error {
	rows := [][]string{{"instance", "method", "oracle_calls", "utility", "residual", "fitted_utility", "gap", "optimum"}}
	for _, in := range o.instances {
		for _, t := range in.traces {
			for _, s := range t.samples {
				row := []string{in.name, t.method, strconv.FormatInt(s.calls, 10)}
				for _, v := range []float64{s.utility, s.residual, s.fitted, s.gap, in.optimum} {
					row = append(row, strconv.FormatFloat(v, 'g', -1, 64))
				}
				rows = append(rows, row)
			}
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}
