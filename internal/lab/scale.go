package lab

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

// Budget is what two cores carry with time to spare for the agents: the sum of the
// flows' rates, each counted once for every link on its path.
const Budget = 400 * network.Mbit

// scale multiplies the file's rates by a factor, or by one that fits the budget
// if that is 0.
func (p *Plan) scale(ctx context.Context, factor float64) error {
	reason := ""
	if factor == 0 {
		rates, err := optimum(ctx, p.File, everyFlow)
		if err != nil {
			return err
		}
		load := network.Rate(0)
		for i, rate := range rates {
			load += rate * network.Rate(max(len(p.cables(i)), 1))
		}
		factor, reason = 1/roundUp(max(float64(load/Budget), 1)), ", to fit one machine; --scale chooses otherwise"
	}
	p.factor = factor
	if factor != 1 {
		multiply(p.File, factor)
		p.Notes = append(p.Notes, fmt.Sprintf("Capacities, minimums, maximums and the optimum are %s times the file's%s.", fraction(factor), reason))
	}
	for _, link := range p.File.Links {
		if link.Capacity < shaper.MinRate {
			return fmt.Errorf("at a scale of %s, link %s has %v, and a lab needs %v; give a larger --scale", fraction(factor), link.Name, link.Capacity, shaper.MinRate)
		}
	}
	return nil
}

// roundUp keeps one significant digit.
func roundUp(x float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(x)))
	return math.Ceil(x/unit-1e-6) * unit
}

func fraction(factor float64) string {
	if inverse := 1 / factor; factor < 1 && math.Abs(inverse-math.Round(inverse)) < 1e-6 {
		return fmt.Sprintf("1/%.0f", inverse)
	}
	return fmt.Sprintf("%g", factor)
}

// multiply scales a network so that its optimum scales too. Each utility is changed
// to have the slope at s·x that it had at x, which keeps the prices. Where all are
// of one α, that would multiply every weight alike, so the weights stay.
func multiply(file *network.File, s float64) {
	for i := range file.Links {
		file.Links[i].Capacity *= network.Rate(s)
	}
	mixed := slices.ContainsFunc(file.Flows, func(flow network.Flow) bool { return flow.Utility != file.Flows[0].Utility })
	for i := range file.Flows {
		flow := &file.Flows[i]
		flow.Min *= network.Rate(s)
		flow.Max *= network.Rate(s)
		switch kind := flow.Utility.Type; {
		case kind == network.Quadratic:
			flow.Utility.C /= s
		case kind != network.Linear && mixed:
			flow.Weight *= s
		}
	}
}
