package lab

import (
	"cmp"
	"io"
	"math"
	"slices"

	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/tools/plot"
)

// WriteSVG draws each flow's rate and error, and the total over time.
func (r *Results) WriteSVG(w io.Writer) error {
	optimum := r.plan.optimum
	order := make([]int, len(optimum))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(optimum[a], optimum[b]) })

	gap := plot.Point{X: math.NaN()} // It parts a line into dots.
	var best, measured, off, total []plot.Point
	for rank, flow := range order {
		x := float64(rank + 1)
		measured = append(measured, plot.Point{X: x, Y: model.Mbit(r.rates[flow])}, gap)
		if !r.plan.pricedOut(flow) {
			best = append(best, plot.Point{X: x, Y: model.Mbit(optimum[flow])})
			off = append(off, plot.Point{X: x, Y: 100 * r.deviation(flow)}, gap)
		}
	}
	for _, m := range r.course {
		total = append(total, plot.Point{X: m.at.Seconds(), Y: model.Mbit(m.total)})
	}
	level := func(name string, y, until float64) plot.Series {
		return plot.Series{Name: name, Dashed: true, Points: []plot.Point{{Y: y}, {X: until, Y: y}}}
	}
	const ranked = "flows, from the slowest"
	flows := float64(len(order))
	return plot.Figure{Title: r.plan.File.Name + ": " + r.score(), Columns: 1, Panels: []plot.Panel{
		{Title: "Rates at the receivers", XLabel: ranked, YLabel: "Mbit/s", LogY: true, Series: []plot.Series{
			{Name: "optimum", Dashed: true, Points: best}, {Name: "measured", Points: measured},
		}},
		{Title: "Distance from the optimum", XLabel: ranked, YLabel: "%", Series: []plot.Series{
			level("tolerance", 100*r.tolerance, flows), level("tolerance", -100*r.tolerance, flows), {Name: "measured", Points: off},
		}},
		{Title: "All flows together", XLabel: "seconds", YLabel: "Mbit/s", Series: []plot.Series{
			level("optimum", model.Mbit(sum(optimum)), r.to.Seconds()), {Name: "measured", Points: total},
		}},
	}}.WriteSVG(w)
}
