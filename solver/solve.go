package solver

import (
	"context"
	"fmt"
)

const (
	// stallRounds is how long the residual must be mere rounding for Solve to
	// conclude that the gap will fall no further.
	stallRounds = 100
	// At a tight tolerance the residual must be residualMargin times smaller still,
	// since the gap says little of small flows and cheap links.
	residualMargin = 10
	// Whatever is predicted, the gap is computed once the rounds have grown by
	// 1/recheckDivisor and recheckRounds more. That bounds what a bad prediction wastes.
	recheckDivisor, recheckRounds = 4, 32
)

// Status says why [Solve] stopped.
type Status uint8

const (
	// Running is seen only by Options.Observe, and in a result of [Certify].
	Running Status = iota
	// Converged means that the tolerance was met.
	Converged
	// IterationLimit means that the iterations ran out first.
	IterationLimit
	// PrecisionLimit means that the method came to rest, but rounding keeps
	// the gap above the tolerance.
	PrecisionLimit
	// Interrupted means that the context ended first.
	Interrupted
)

func (s Status) String() string {
	switch s {
	case Running:
		return "running"
	case Converged:
		return "converged"
	case IterationLimit:
		return "iteration limit reached"
	case PrecisionLimit:
		return "precision limit reached"
	case Interrupted:
		return "interrupted"
	}
	return fmt.Sprintf("Status(%d)", uint8(s))
}

// Result is an allocation, with prices that certify how good it is. Whatever
// the Status, the rates overload no link.
type Result struct {
	// Rates has an entry for each flow; Prices and Loads one for each link.
	Rates, Prices, Loads []float64
	// Utility is Σ u(x) at Rates. It leaves out a flow that can have no rate,
	// because other flows' minimums fill a link on its path.
	Utility float64
	// Gap is the duality gap φ(Prices) − Utility, divided by Σ x u′(x), which
	// for log utilities is the sum of the weights. No allocation has a utility
	// that is higher by more than the undivided gap.
	Gap float64
	// Iterations counts rounds, or for [Mirror] steps.
	Iterations int
	Status     Status

	// OracleCalls counts the times that one flow was consulted: every flow in
	// a round, and one in a step.
	OracleCalls int64
	// RawUtility and Overload are Σ u(x̂) and ‖(Cx̂ − b)₊‖₂, for the method's own
	// iterate x̂ before it is normalised to give Rates. That is the last answer
	// of [Scaled], and the average of [FGM] or [Mirror].
	RawUtility, Overload float64
}

// Solve finds the optimal rates by running a method's steppers in memory, from
// a cold start. The same input always gives the same result.
//
// A fault in the problem is a [*FlowError] or a [*LinkError]. Stopping short of
// the tolerance is no error: see Result.Status. If ctx ends, Solve returns its
// error together with the result so far.
func Solve(ctx context.Context, p Problem, opts Options) (Result, error) {
	opts, err := opts.withDefaults(p)
	if err != nil {
		return Result{}, err
	}
	if err := p.validate(); err != nil {
		return Result{}, err
	}
	reserved, err := reserve(p)
	if err != nil {
		return Result{}, err
	}
	switch opts.Method {
	case FGM:
		return solveFGM(ctx, p, reserved, opts)
	case Mirror:
		return solveMirror(ctx, p, reserved, opts)
	default:
		return solveScaled(ctx, p, reserved, opts)
	}
}

func solveScaled(ctx context.Context, p Problem, reserved reservation, opts Options) (r Result, err error) {
	scaled := newScaledSolver(p, reserved)
	defer scaled.pool.close()
	certifier := newCertifier(&scaled.flows.flowSet, p.Capacities, scaled.quotes, reserved, scaled.pool)

	var lastMoved int
	schedule := certifySchedule{tolerance: opts.Tolerance, gapPerImbalance: 1}
	for r.Status == Running {
		residual, meanImbalance := scaled.round()
		r.Iterations++
		r.OracleCalls += int64(len(p.Flows))
		if residual > roundingError {
			lastMoved = r.Iterations
		}
		err = ctx.Err()
		switch {
		case err != nil:
			r.Status = Interrupted
		case r.Iterations == opts.MaxIterations:
			r.Status = IterationLimit
		case r.Iterations == lastMoved+stallRounds:
			r.Status = PrecisionLimit
		}
		residualMet := opts.Tolerance > defaultTolerance || residual <= max(opts.Tolerance/residualMargin, roundingError)
		due := residualMet && (r.Status != Running || schedule.due(r.Iterations, meanImbalance))
		observed := opts.observes(r.Iterations)
		if !due && r.Status == Running && !observed {
			continue
		}
		certifier.certify(&r)
		if due {
			schedule.record(r.Iterations, meanImbalance, r.Gap)
			if r.Gap <= opts.Tolerance {
				r.Status, err = Converged, nil
			}
		}
		opts.finishResult(&r, certifier, observed)
	}
	return r, err
}

// finishResult completes a certified result that is observed or final, and shows it
// to the observer.
func (o *Options) finishResult(r *Result, c *certifier, observed bool) {
	if !observed && r.Status == Running {
		return
	}
	c.describeRaw(r)
	if o.Observe != nil {
		o.Observe(*r)
	}
}

// certifySchedule picks the rounds in which to compute the gap, which costs
// more than a round does. It predicts the gap from the links' mean imbalance,
// which costs almost nothing, and the last ratio between the two.
type certifySchedule struct {
	tolerance, gapPerImbalance float64
	last                       int
}

func (s *certifySchedule) due(round int, meanImbalance float64) bool {
	return meanImbalance*s.gapPerImbalance <= s.tolerance || round > s.last+s.last/recheckDivisor+recheckRounds
}

func (s *certifySchedule) record(round int, meanImbalance, gap float64) {
	s.last = round
	s.gapPerImbalance = clamp(gap/meanImbalance, 0, maxValue)
}
