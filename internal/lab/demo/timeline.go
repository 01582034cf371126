package demo

import (
	"fmt"
	"time"

	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/tools/plot"
	"github.com/fairway-net/fairway/network"
)

// timeline is each flow's delivered and optimal rate over the whole run.
type timeline struct {
	// changes has the start of each phase.
	changes            []time.Time
	delivered, optimum [][]plot.Point
}

func (t *timeline) add(at time.Time, delivered, optimum []network.Rate) {
	if t.delivered == nil {
		t.delivered, t.optimum = make([][]plot.Point, len(flows)), make([][]plot.Point, len(flows))
	}
	x := at.Sub(t.changes[0]).Seconds()
	for i := range flows {
		t.delivered[i] = append(t.delivered[i], plot.Point{X: x, Y: model.Mbit(delivered[i])})
		t.optimum[i] = append(t.optimum[i], plot.Point{X: x, Y: model.Mbit(optimum[i])})
	}
}

func (t *timeline) figure() plot.Figure {
	at := func(phase int) float64 { return t.changes[phase].Sub(t.changes[0]).Seconds() }
	panel := plot.Panel{
		Title:  fmt.Sprintf("Agents start at %.1f s; %s leaves at %.1f s and returns at %.1f s", at(1), flows[leaver].name, at(2), at(3)),
		XLabel: "seconds", YLabel: "Mbit/s",
	}
	for i, flow := range flows {
		panel.Series = append(panel.Series,
			plot.Series{Name: flow.name, Dashed: true, Points: t.optimum[i]}, plot.Series{Name: flow.name, Points: t.delivered[i]})
	}
	return plot.Figure{Title: "Rates at the receivers, and the optimum (dashed)", Panels: []plot.Panel{panel}}
}
