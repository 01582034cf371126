package experiment

import (
	"fmt"
	"io"
	"slices"

	"github.com/fairway-net/fairway/internal/tools/plot"
)

// WriteSVG draws the paper's Figure 1 with a column for each instance, and
// below it the gap, which is the fair comparison: it is of rates that fit.
func (o *Outcome) WriteSVG(w io.Writer) error {
	var utilities, residuals, gaps []plot.Panel
	for _, in := range o.instances {
		utility := in.panel("Utility", "U(x)", func(s sample) float64 { return s.utility })
		utility.Series = append(utility.Series, in.optimumLine())
		gap := in.panel("Gap of the fitted rates", "relative duality gap", func(s sample) float64 { return s.gap })
		residual := in.panel("Constraint residual", "‖(Cx − b)₊‖, Mbit/s; no line where 0", func(s sample) float64 { return s.residual })
		utility.LogY, residual.LogY, gap.LogY = in.overshoots(), true, true
		utilities, residuals, gaps = append(utilities, utility), append(residuals, residual), append(gaps, gap)
	}
	return plot.Figure{
		Title:   fmt.Sprintf("The paper's experiment: %d links, %d flows, seed %d", links, flows, o.seed),
		Panels:  slices.Concat(utilities, residuals, gaps),
		Columns: len(o.instances),
		SharedX: true,
	}.WriteSVG(w)
}

func (in instance) panel(title, label string, value func(sample) float64) plot.Panel {
	panel := plot.Panel{
		Title:  fmt.Sprintf("%s: %s, nnz(C) = %d", title, in.name, in.entries),
		XLabel: "oracle calls", YLabel: label, LogX: true,
	}
	for _, t := range in.traces {
		series := plot.Series{Name: t.method}
		for _, s := range t.samples {
			series.Points = append(series.Points, plot.Point{X: float64(s.calls), Y: value(s)})
		}
		panel.Series = append(panel.Series, series)
	}
	return panel
}

// overshoots reports whether some method starts so far above the optimum that a
// linear axis would flatten the others.
func (in instance) overshoots() bool {
	return slices.ContainsFunc(in.traces, func(t trace) bool { return t.samples[0].utility > 3*in.optimum })
}

func (in instance) optimumLine() plot.Series {
	var calls int64
	for _, t := range in.traces {
		calls = max(calls, t.last().calls)
	}
	return plot.Series{Name: "optimum", Dashed: true, Points: []plot.Point{{X: 1, Y: in.optimum}, {X: float64(calls), Y: in.optimum}}}
}
