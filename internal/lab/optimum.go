package lab

import (
	"context"
	"fmt"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
	"github.com/fairway-net/fairway/solver"
)

// trickle is the most that agents leave to a flow that is priced out.
const trickle = 10 * 8 * traffic.FullFrame * network.Bit

func everyFlow(int) bool { return true }

// optimum gives the best rates when only some flows send. The others get 0.
func optimum(ctx context.Context, file *network.File, sends func(flow int) bool) ([]network.Rate, error) {
	whole := model.Problem(file)
	problem := solver.Problem{Capacities: whole.Capacities}
	var senders []int
	for i, flow := range whole.Flows {
		if sends(i) {
			senders, problem.Flows = append(senders, i), append(problem.Flows, flow)
		}
	}
	result, err := solver.Solve(ctx, problem, solver.Options{})
	if err != nil {
		return nil, fmt.Errorf("finding the optimum: %w", err)
	}
	// A gap this small is far below what traffic can show.
	if result.Status != solver.Converged && !(result.Gap < 1e-6) {
		return nil, fmt.Errorf("finding the optimum: the solver stopped at a gap of %.2g", result.Gap)
	}
	rates := make([]network.Rate, len(file.Flows))
	for n, rate := range result.Rates {
		rates[senders[n]] = model.Rate(rate)
	}
	return rates, nil
}

// pricedOut reports whether a flow is best given nothing, which happens only where
// minimums fill a link, or to a utility with a finite slope at 0.
func (p *Plan) pricedOut(flow int) bool {
	kind := p.File.Flows[flow].Utility.Type
	return p.optimum[flow] == 0 || (kind == network.Linear || kind == network.Quadratic) && p.optimum[flow] < shaper.MinRate/100
}
