package sim

import (
	"math"

	"github.com/fairway-net/fairway/solver"
)

const (
	// nearZero, in Mbit/s, is the least rate that a bucket can tell from none.
	nearZero = 1e-3
	// A flow is tied if changing its optimal price by tieMargin changes the rate that it
	// wants by over closeEnough. That is well above the error of the prices.
	tieMargin = 1e-6
	// A tied flow does not notice priceResolution of its price. So a flow beside it whose
	// rate turns on so little is tied too.
	priceResolution = 1e-11
)

// Miss is a rate beside its optimum, in Mbit/s.
type Miss struct {
	// Flow is the flow's place in the file. If other flows are tied with it on a link,
	// Tied counts them, and the rates are the sums of all.
	Flow, Tied    int
	Rate, Optimum float64
	// Error is the distance between the two, as a share of the optimum and at most 1. An
	// optimum near zero gives no scale, so an equal share of the path stands in for it.
	Error float64
}

// optimum has what all optimal allocations of a problem have in common.
//
// That is each flow's rate, except for linear flows that are worth exactly their price.
// Such tied flows may trade rate among themselves. They are at an optimum if they fill
// each priced link, so they are judged by their sum on it.
type optimum []group

// group is a flow, or the tied flows of a link.
type group struct {
	flows []int
	// scale is what an error is a share of.
	rate, scale float64
}

func newOptimum(p solver.Problem, r solver.Result) optimum {
	crossing := make([]float64, len(p.Capacities))
	for i := range p.Flows {
		for _, link := range p.Flows[i].Path {
			crossing[link]++
		}
	}
	var groups optimum
	add := func(flows []int) {
		g, equalShare := group{flows: flows, rate: sum(r.Rates, flows)}, math.Inf(1)
		for _, link := range p.Flows[flows[0]].Path {
			equalShare = min(equalShare, p.Capacities[link]/crossing[link])
		}
		g.scale = g.rate
		if g.rate < nearZero {
			g.scale = max(equalShare, nearZero)
		}
		groups = append(groups, g)
	}
	tiedOn := make([][]int, len(p.Capacities))
	for i, tied := range findTies(p.Flows, r.Prices) {
		if !tied {
			add([]int{i})
			continue
		}
		for _, link := range p.Flows[i].Path {
			tiedOn[link] = append(tiedOn[link], i)
		}
	}
	for link, flows := range tiedOn {
		if len(flows) > 0 && r.Prices[link] > 0 {
			add(flows)
		}
	}
	return groups
}

// findTies says of each flow whether it is tied.
func findTies(flows []solver.Flow, prices []float64) []bool {
	tiedWithin := func(flow solver.Flow, margin float64) bool {
		price := sum(prices, flow.Path)
		return flow.Wants(max(price-margin, 0)) > flow.Wants(price+margin)*(1+closeEnough)
	}
	tied, unresolved := make([]bool, len(flows)), make([]float64, len(prices))
	for i, flow := range flows {
		price := sum(prices, flow.Path)
		tied[i] = tiedWithin(flow, tieMargin*price)
		for _, link := range flow.Path {
			if tied[i] && prices[link] > 0 {
				unresolved[link] = max(unresolved[link], priceResolution*price)
			}
		}
	}
	for i, flow := range flows {
		tied[i] = tied[i] || tiedWithin(flow, sum(unresolved, flow.Path))
	}
	return tied
}

// worstMiss is the one with the largest error, before that is cut off at 1.
func (o optimum) worstMiss(rates []float64) (worst Miss) {
	for _, g := range o {
		rate := sum(rates, g.flows)
		if e := math.Abs(rate-g.rate) / g.scale; e > worst.Error {
			worst = Miss{Flow: g.flows[0], Tied: len(g.flows) - 1, Rate: rate, Optimum: g.rate, Error: e}
		}
	}
	worst.Error = min(worst.Error, 1)
	return worst
}

// sum adds up the values at some indices.
func sum(values []float64, indices []int) (total float64) {
	for _, i := range indices {
		total += values[i]
	}
	return total
}
