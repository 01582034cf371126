package solver

import "fmt"

// Method names an algorithm.
type Method string

const (
	// Scaled is the fast gradient method on the dual problem, with a step size
	// and a momentum of its own for each link. It is the default, and by far
	// the fastest.
	Scaled Method = "scaled"
	// FGM is the paper's Algorithm 1, the primal-dual fast gradient method with
	// one step size for all links. See [NewFGMFlows] and [NewFGMLinks].
	FGM Method = "fgm"
	// Mirror is the paper's Algorithm 2, randomised switching mirror descent,
	// which changes one rate in each step. See [Centre] and [NewMirrorFlows].
	Mirror Method = "mirror"
)

const (
	// Each method's default gap is about what it reaches in a practical time.
	defaultTolerance, defaultFGMTolerance, defaultMirrorTolerance = 1e-9, 1e-4, 1e-3
	// The default limits on iterations only end a run that is not converging.
	defaultRounds = 200_000
	defaultSteps  = 20_000_000
	// FGM's default rounds visit at most maxFGMWork flows, links and entries of C,
	// but are at least minFGMRounds.
	maxFGMWork, minFGMRounds = 500_000_000, 100
)

// DefaultTolerance is the gap at which [Solve] stops unless told otherwise: 1e-9
// for [Scaled], 1e-4 for [FGM] and 1e-3 for [Mirror].
func (m Method) DefaultTolerance() float64 {
	switch m {
	case FGM:
		return defaultFGMTolerance
	case Mirror:
		return defaultMirrorTolerance
	default:
		return defaultTolerance
	}
}

func (m Method) defaultIterations(p Problem) int {
	switch m {
	case FGM:
		size := 1 + len(p.Capacities) + len(p.Flows)
		for i := range p.Flows {
			size += len(p.Flows[i].Path)
		}
		return min(max(maxFGMWork/size, minFGMRounds), defaultRounds)
	case Mirror:
		return defaultSteps
	default:
		return defaultRounds
	}
}

// Options tune [Solve]. The zero value gives the defaults. A method ignores the
// options of the others.
type Options struct {
	Method Method
	// Tolerance bounds Result.Gap. The default is [Method.DefaultTolerance].
	//
	// The gap is a sum over the network, in which small flows and cheap links
	// count for little. So at 1e-9 or tighter, [Scaled] also waits until the
	// residual of [LinkStepper] is within a tenth of the tolerance, which holds
	// each link to the same relative precision.
	Tolerance float64
	// MaxIterations bounds Result.Iterations. The default is 200,000 rounds, or
	// 20 million steps of [Mirror]. [FGM] gets fewer rounds on a large network,
	// so as to give up within seconds.
	MaxIterations int

	// Observe, if not nil, is called after an iteration with what Solve would
	// return if it stopped there. The slices are valid only during the call.
	// Working this out costs about two rounds, which is very many steps.
	Observe func(Result)
	// ObserveAt, if not nil, is asked once for each iteration, from 1, whether
	// to observe it. The last is observed whatever the answer.
	ObserveAt func(iteration int) bool

	// Lipschitz chooses the L of [FGM].
	Lipschitz Lipschitz
	// Smoothing, up to 1, is the gap that [FGM] may give up to make linear and
	// nearly linear utilities strongly concave. The rounds that such flows need
	// grow as it shrinks. The default is half the tolerance.
	Smoothing float64

	// Step chooses the steps of [Mirror].
	Step Step
	// Epsilon is the ε of [FixedStep] and [ProvenStep]. It is the overload that
	// they tolerate, in Mbit/s, and their steps are in proportion to it. The
	// default is 1% of the narrowest link in use.
	Epsilon float64
	// Seed determines the draws of [Mirror].
	Seed uint64
}

func (o Options) withDefaults(p Problem) (Options, error) {
	switch {
	case o.Method != "" && o.Method != Scaled && o.Method != FGM && o.Method != Mirror:
		return o, fmt.Errorf("unknown method %q", o.Method)
	case !finiteNonNegative(o.Tolerance):
		return o, fmt.Errorf("the tolerance is %g; it must be finite and not negative", o.Tolerance)
	case o.MaxIterations < 0:
		return o, fmt.Errorf("the iteration limit is %d; it must not be negative", o.MaxIterations)
	case o.Lipschitz > NonZeros:
		return o, fmt.Errorf("unknown Lipschitz bound %d", o.Lipschitz)
	case !(o.Smoothing >= 0 && o.Smoothing <= 1):
		return o, fmt.Errorf("the smoothing is %g; it must be from 0 to 1", o.Smoothing)
	case o.Step > ProvenStep:
		return o, fmt.Errorf("unknown kind of step %d", o.Step)
	case o.Epsilon != 0 && !inRange(o.Epsilon):
		return o, fmt.Errorf("%w, or 0", rangeError("epsilon", o.Epsilon))
	}
	if o.Tolerance == 0 {
		o.Tolerance = o.Method.DefaultTolerance()
	}
	if o.MaxIterations == 0 {
		o.MaxIterations = o.Method.defaultIterations(p)
	}
	if o.Smoothing == 0 {
		o.Smoothing = clamp(o.Tolerance/2, minValue, 1)
	}
	return o, nil
}

// observes reports whether the observer wants to see an iteration.
func (o *Options) observes(iteration int) bool {
	return o.Observe != nil && (o.ObserveAt == nil || o.ObserveAt(iteration))
}
