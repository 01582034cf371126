package solver

import (
	"errors"
	"math"
)

// Step is a rule for the steps of [Mirror]. Under each, the centre has a step size
// θ, a scale dᵢ for each flow and a unit of price πⱼ for each link. A utility step
// adds θdᵢu′ᵢ to flow i, and a constraint step on link j takes off θdᵢπⱼCⱼᵢ.
type Step uint8

const (
	// AdaptiveStep is the default. It needs no bound on u′ and no ε, and does
	// not depend on the units of the problem. As the paper suggests, the global
	// M_U gives way to a bound found on the way, Mᵢ = u′ + x|u″|:
	//
	//	dᵢ = xᵢ/Mᵢ,  πⱼ = min Mᵢ/Cⱼᵢ over the link's flows that are above their min,
	//
	// so no step moves a rate by more than the fraction θ. After k epochs of n
	// utility steps, θ = 0.4 (1 + k/20)^(−2/3), and a point weighs (k+1)² in the
	// averages. Any overload calls for a constraint step. Flows are drawn
	// without replacement, which removes most of the sampling noise.
	//
	// Theorem 5.1 does not cover this rule; the gap is its evidence.
	AdaptiveStep Step = iota

	// FixedStep is Algorithm 2, with θ = 1, independent draws, equal weights,
	// and a constraint step when a link is overloaded by more than ε:
	//
	//	θdᵢ = εn/M_U²,  θdᵢπⱼ = εnⱼ/max ‖Cⱼ‖².
	//
	// The paper prints n for nⱼ, the number of flows on link j, but the draw is
	// among those flows alone. M_U bounds |u′|, so every log or α-fair flow
	// needs a Min.
	//
	// These steps are too long for Theorem 5.1: the sampled gradient is nu′,
	// and its noise leaves the utility short by an amount of the order of n²ε.
	FixedStep

	// ProvenStep is [FixedStep] with both steps divided by n², which allows for
	// the size of the sampled gradients. Theorem 5.1 holds for it, but it is
	// practical only for a few flows.
	ProvenStep
)

const (
	// The step size is firstStepSize (1 + epochs/decayEpochs)^(−decayExponent).
	// Long steps at first reach the optimum's neighbourhood, and shorter ones then
	// reduce the noise. With an exponent under 1 their sum has no bound, so they
	// can still cover any distance.
	firstStepSize, decayEpochs, decayExponent = 0.4, 20, 2.0 / 3

	// A flow's steps are in proportion to its rate, but at least to this part
	// of its starting rate. A linear or quadratic flow must be able to reach 0
	// and to leave it; another is there only by accident.
	minQuadraticScale, minAlphaFairScale = 0.2, 1e-9

	// defaultEpsilon is the default ε, as a part of the narrowest link in use.
	// If none is, it is a part of nominalCapacity, since any ε above 0 will do.
	defaultEpsilon, nominalCapacity = 0.01, 100
)

var errSteep = errors.New("its utility is infinitely steep at 0, which fixed steps cannot follow; give it a min, or use adaptive steps")

// fixedSteps holds the constants of [FixedStep] and [ProvenStep].
type fixedSteps struct {
	// gradientSquared is M_U², and rowNormSquared is max ‖Cⱼ‖², each times n² for
	// ProvenStep.
	epsilon, gradientSquared, rowNormSquared float64
}

func newFixedSteps(set *flowSet, capacities []float64, opts Options) (*fixedSteps, error) {
	rows := make([]float64, len(capacities))
	s := &fixedSteps{epsilon: opts.Epsilon}
	narrowest := math.Inf(1)
	for i := range set.flows {
		f := &set.flows[i]
		if f.lo == 0 && f.utility.family != quadratic {
			return nil, &FlowError{i, errSteep}
		}
		steepest := f.utility.marginal(f.weight, f.lo)
		s.gradientSquared = clamp(steepest*steepest, max(s.gradientSquared, minPrice), maxPrice)
		links, shares := set.path(i)
		for k, l := range links {
			rows[l] += shares.at(k) * shares.at(k)
			s.rowNormSquared = max(s.rowNormSquared, rows[l])
			narrowest = min(narrowest, capacities[l])
		}
	}
	if s.epsilon == 0 {
		if s.rowNormSquared == 0 {
			narrowest = nominalCapacity
		}
		s.epsilon = defaultEpsilon * narrowest
	}
	if opts.Step == ProvenStep {
		n := float64(len(set.flows))
		s.gradientSquared, s.rowNormSquared = n*n*s.gradientSquared, n*n*s.rowNormSquared
	}
	return s, nil
}

// beginEpoch sets the step size and the weight for the next n utility steps.
func (c *Centre) beginEpoch() {
	c.stepSize, c.pointWeight = 1, 1
	if c.fixed == nil {
		k := float64(c.epochs)
		c.stepSize = firstStepSize * math.Pow(1+k/decayEpochs, -decayExponent)
		c.pointWeight = (k + 1) * (k + 1)
	}
}

// gain is Order.Gain for a utility step.
func (c *Centre) gain(f *centreFlow) float64 {
	if s := c.fixed; s != nil {
		return s.epsilon * float64(len(c.activeFlows.items)) / s.gradientSquared
	}
	return c.stepSize * f.stepScale() / f.gradientBound
}

// cut is Order.Cut for a constraint step.
func (c *Centre) cut(f *centreFlow, link *centreLink, share float64) float64 {
	if s := c.fixed; s != nil {
		return s.epsilon * float64(len(link.flows.items)) / s.rowNormSquared * share
	}
	// Dividing the rate by 1 + r, where a gain multiplies it, keeps it positive.
	r := min(c.stepSize*link.unitPrice/f.gradientBound*share, maxValue)
	return f.stepScale() * r / (1 + r)
}

// unitPrice is πⱼ. It is held for a pass over the link's flows, so that all of them
// pay the same price.
func (c *Centre) unitPrice(link *centreLink) float64 {
	if s := c.fixed; s != nil {
		return float64(len(link.flows.items)) / float64(len(c.activeFlows.items)) * s.gradientSquared / s.rowNormSquared
	}
	unit := maxPrice
	for _, item := range link.flows.items {
		if f := &c.flows[item.flow]; f.rate > f.lo {
			unit = min(unit, f.gradientBound/item.share)
		}
	}
	return unit
}

// stepScale is the rate to which a flow's adaptive steps are in proportion.
func (f *centreFlow) stepScale() float64 { return max(f.rate, f.minStepScale) }
