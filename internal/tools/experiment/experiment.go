// Package experiment repeats the numerical experiment of D. Pasechnyuk, "Network
// utility maximization by updating individual transmission rates" (2021),
// section 6, with every method of the solver.
package experiment

import (
	"context"
	"fmt"
	"slices"

	"github.com/fairway-net/fairway/solver"
)

// LeastCalls is the smallest budget: the oracle calls of one round.
const LeastCalls = flows

const (
	// tolerance is below rounding, so that a method goes on until it has spent
	// its budget or can get no further.
	tolerance = 1e-20
	// thinning is the inverse of the fraction by which the iterations grow
	// between two samples.
	thinning = 20
)

var methods = []struct {
	name    string
	options solver.Options
}{
	{"scaled", solver.Options{Method: solver.Scaled}},
	{"fgm", solver.Options{Method: solver.FGM}},
	{"mirror", solver.Options{Method: solver.Mirror}},
	{"mirror, fixed ε=1", solver.Options{Method: solver.Mirror, Step: solver.FixedStep, Epsilon: 1}},
}

// Outcome is how each method did on each variant of the recipe.
type Outcome struct {
	seed      uint64
	instances []instance
}

type instance struct {
	variant
	// entries is nnz(C).
	entries int
	optimum float64
	traces  []trace
}

// trace is a method's run, and has at least one sample.
type trace struct {
	method  string
	samples []sample
}

func (t trace) last() sample { return t.samples[len(t.samples)-1] }

// callsToReach is the calls of the sample from which the gap stays within a
// bound. It reports false if the last one is not.
func (t trace) callsToReach(gap float64) (calls int64, ok bool) {
	for _, s := range slices.Backward(t.samples) {
		if s.gap > gap {
			break
		}
		calls, ok = s.calls, true
	}
	return calls, ok
}

type sample struct {
	calls int64
	// utility and residual are those of the method's own iterate, which the
	// paper plots. fitted and gap are those of the rates made to fit the links.
	utility, residual, fitted, gap float64
}

// Run draws the instances from the seed, which also seeds mirror descent, and
// gives each method a budget of oracle calls on each.
func Run(ctx context.Context, seed uint64, calls int) (*Outcome, error) {
	if calls < LeastCalls {
		return nil, fmt.Errorf("a budget of %d oracle calls is less than one round of %d", calls, LeastCalls)
	}
	outcome := &Outcome{seed: seed}
	for _, v := range variants {
		in, err := v.run(ctx, seed, calls)
		if err != nil {
			return nil, fmt.Errorf("the %s instance: %w", v.name, err)
		}
		outcome.instances = append(outcome.instances, in)
	}
	return outcome, nil
}

func (v variant) run(ctx context.Context, seed uint64, calls int) (instance, error) {
	p := v.problem(seed)
	best, err := solver.Solve(ctx, p, solver.Options{})
	if err != nil {
		return instance{}, fmt.Errorf("finding its optimum: %w", err)
	}
	if best.Gap > solver.Scaled.DefaultTolerance() {
		return instance{}, fmt.Errorf("its optimum is known only to a gap of %.2g; try another seed", best.Gap)
	}
	in := instance{variant: v, optimum: best.Utility}
	for _, f := range p.Flows {
		in.entries += len(f.Path)
	}
	for _, c := range methods {
		options := c.options
		options.Seed, options.Tolerance, options.MaxIterations = seed, tolerance, calls
		if options.Method != solver.Mirror {
			options.MaxIterations /= flows
		}
		samples, err := record(ctx, p, options)
		if err != nil {
			return instance{}, fmt.Errorf("%s: %w", c.name, err)
		}
		in.traces = append(in.traces, trace{c.name, samples})
	}
	return in, nil
}

// record solves a problem, with samples evenly spaced on a logarithmic axis.
func record(ctx context.Context, p solver.Problem, options solver.Options) ([]sample, error) {
	var samples []sample
	next := 1
	options.ObserveAt = func(iteration int) bool { return iteration == next }
	options.Observe = func(r solver.Result) {
		samples = append(samples, sample{r.OracleCalls, r.RawUtility, r.Overload, r.Utility, r.Gap})
		next += 1 + next/thinning
	}
	_, err := solver.Solve(ctx, p, options)
	return samples, err
}
