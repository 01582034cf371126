// Package planner works out what takes a solve of the whole network: the safe rates, and
// the constants of FGM. That is too slow for the control goroutine. So a [Plan] has them
// for the declared paths before a file is put in force, and a [Planner] has them worked
// out in the background when learned paths change.
//
// A flow's safe rate is its optimal rate when all flows are active. These rates fit the
// links together, so a flow can take its own without asking anyone.
package planner

import (
	"cmp"
	"context"
	"fmt"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// Plan is a network file that is ready to be put in force. It does not change, so nodes
// can share one.
type Plan struct {
	*catalog.Catalog
	// Options tune the paper's methods.
	Options solver.Options

	// These are for the declared paths alone.
	safe      []network.Rate
	constants FGMConstants
	// perWeight is the narrowest link's capacity over the sum of the weights.
	perWeight network.Rate
}

// FGMConstants are those of one routing.
type FGMConstants struct {
	solver.FGMConstants
	Routing *catalog.Routing
	Err     error
}

// NewPlan needs a node on every link and flow.
func NewPlan(file *network.File, options solver.Options) (*Plan, error) {
	c, err := catalog.New(file)
	if err != nil {
		return nil, err
	}
	p := &Plan{Catalog: c, Options: options}
	if p.safe, err = solveSafeRates(c.Declared()); err != nil {
		return nil, fmt.Errorf("working out the safe rates: %w", err)
	}
	if file.Method == network.FGM {
		p.constants = p.solveConstants(c.Declared())
	}
	narrowest, weights := model.Unlimited, 0.0
	for _, link := range c.Links {
		if !link.IsBudget() {
			narrowest = min(narrowest, link.Usable)
		}
	}
	for _, flow := range c.Flows {
		weights += flow.Weight
	}
	p.perWeight = narrowest / network.Rate(weights)
	return p, p.constants.Err
}

// DeclaredSafeRate is a flow's safe rate if only declared paths cross links.
func (p *Plan) DeclaredSafeRate(flow *catalog.Flow) network.Rate { return p.safe[flow.Position] }

// CautiousRate is for a flow whose path is not known yet: its share, by weight, if every
// flow crossed the narrowest link.
func (p *Plan) CautiousRate(flow *catalog.Flow) network.Rate {
	return p.perWeight * network.Rate(flow.Weight)
}

func solveSafeRates(r *catalog.Routing) ([]network.Rate, error) {
	optimum, err := solver.Solve(context.Background(), r.Problem(), solver.Options{Tolerance: safeTolerance, MaxIterations: safeIterations})
	rates := make([]network.Rate, len(optimum.Rates))
	for i, rate := range optimum.Rates {
		rates[i] = max(model.Rate(rate), r.Flows[i].Min, network.Bit)
	}
	return rates, err
}

func (p *Plan) solveConstants(r *catalog.Routing) FGMConstants {
	options := p.Options
	options.Smoothing = cmp.Or(options.Smoothing, liveSmoothing)
	constants, err := solver.NewFGMConstants(r.Problem(), options)
	return FGMConstants{constants, r, err}
}
