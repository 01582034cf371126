package solver

import (
	"errors"
	"math"
)

// fgmDemandCapFactor is demandCapFactor for [FGM]. It is lower, because L grows
// with its square or faster.
const fgmDemandCapFactor = 1.1

var errConstants = errors.New("the constants need a finite L above 0 and a smoothing in (0, 1]; get them from NewFGMConstants")

type fgmFlows struct {
	flowSet
	terms []fgmTerm
	round float64
}

// fgmTerm is how a flow's term of the objective differs from its utility.
type fgmTerm struct {
	// smoothed is u(x) − ρx²/2.
	smoothed Utility
	// demandCap bounds the answer whatever the flow's max, and hi allows for both.
	demandCap, hi float64
}

// NewFGMFlows returns the flow half of [FGM] for one node, as in the
// paper's section 4.2. The problem is as for [NewScaledFlows], and the constants
// are those of the whole network.
//
// In round t, counted from 0, a flow that pays p answers
//
//	xₜ = argmax { u(x) − px − ρx²/2 : min ≤ x ≤ max },
//
// and keeps the average of Algorithm 1, in which that answer weighs (t+1)/2:
//
//	x̂ₜ = x̂ₜ₋₁ + 2/(t+2) · (xₜ − x̂ₜ₋₁).
//
// The prices follow xₜ, and the rates are x̂ₜ, normalised to fit.
//
// The method needs strongly concave utilities. Log and α-fair ones are so only
// below some rate, so their answers stop a tenth above the narrowest link on
// the path; at exactly that capacity, a flow alone on a link would never give
// it a price. Linear and nearly linear ones have the same bound, and the dual
// smoothing of section 3: ρ raises their curvature to δu′(0)/h, where δ is
// [Options.Smoothing] and h is the highest rate that the gap considers. For all
// other flows ρ is 0.
//
// Every Answer counts as a round. When the problem changes, replace the stepper:
// an average that is t rounds old takes many times t rounds to forget.
func NewFGMFlows(p Problem, c FGMConstants) (FlowStepper, error) {
	if err := c.validate(); err != nil {
		return nil, err
	}
	if err := p.validate(); err != nil {
		return nil, err
	}
	return newFGMFlows(p, c.Smoothing), nil
}

func newFGMFlows(p Problem, smoothing float64) *fgmFlows {
	s := &fgmFlows{flowSet: newFlowSet(p), terms: make([]fgmTerm, len(p.Flows))}
	for i := range s.terms {
		f, t := &s.flows[i], &s.terms[i]
		u := f.utility
		t.smoothed = u
		t.demandCap = min(u.satiation(), fgmDemandCapFactor*f.bottleneck)
		if u.family == quadratic && len(p.Flows[i].Path) > 0 {
			if needed := smoothing * u.a / f.hi; u.c < needed {
				t.smoothed.c = needed
			} else {
				t.demandCap = u.satiation()
			}
		}
		s.SetBounds(i, p.Flows[i].Min, p.Flows[i].Max)
	}
	return s
}

func (s *fgmFlows) SetBounds(flow int, minRate, maxRate float64) {
	s.flowSet.SetBounds(flow, minRate, maxRate)
	f, t := &s.flows[flow], &s.terms[flow]
	t.hi = max(f.lo, min(upperBound(maxRate), t.demandCap))
	if math.IsInf(f.bottleneck, 1) {
		t.hi = f.hi
	}
}

// concavity is μᵢ, the least curvature of a flow's term within its bounds.
func (s *fgmFlows) concavity(flow int) float64 {
	t := &s.terms[flow]
	return clamp(t.smoothed.curvature(s.flows[flow].weight, t.hi), minPrice, maxPrice)
}

func (s *fgmFlows) Answer(quotes []Quote, out []Demand) {
	clear(out)
	weight := 2 / (s.round + 2)
	s.round++
	for i := range s.flows {
		f, t := &s.flows[i], &s.terms[i]
		x := t.smoothed.demand(f.weight, s.PathPrice(quotes, i), f.lo, t.hi)
		f.answer = clamp((1-weight)*f.answer+weight*x, f.lo, t.hi)
		drift := math.Abs(x - f.answer)
		links, shares := s.path(i)
		for k, l := range links {
			d, a := &out[l], shares.at(k)
			d.Load += a * x
			d.Average += a * f.answer
			d.Reserved += a * f.lo
			d.Drift += a * drift
		}
	}
}
