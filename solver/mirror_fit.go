package solver

import "math"

// NewMirrorFlows returns the flow half of [Mirror] for one node, whose problem
// is as for [NewScaledFlows]. It ignores prices: in each Answer a flow asks for
// rate(flow), within its bounds. That is usually [Centre.Rate], which can miss a
// capacity either way. A round with [NewMirrorLinks] scales those rates, down or
// up, until they just fit the links.
func NewMirrorFlows(p Problem, rate func(flow int) float64) (FlowStepper, error) {
	if err := p.validate(); err != nil {
		return nil, err
	}
	return &mirrorFlows{newFlowSet(p), rate}, nil
}

type mirrorFlows struct {
	flowSet
	rate func(flow int) float64
}

func (s *mirrorFlows) Answer(_ []Quote, out []Demand) {
	clear(out)
	for i := range s.flows {
		f := &s.flows[i]
		f.answer = clamp(s.rate(i), f.lo, f.hi)
		links, shares := s.path(i)
		for k, l := range links {
			out[l].Load += shares.at(k) * f.answer
			out[l].Reserved += shares.at(k) * f.lo
		}
	}
}

// NewMirrorLinks returns the link half of [Mirror] for one node, with the given
// number of links. It quotes a Scale, and a Price of 0, since the prices are the
// centre's. Its residual is the largest change of a load since the last Step,
// over the link's capacity.
func NewMirrorLinks(links int) LinkStepper { return make(mirrorLinks, links) }

// mirrorLinks holds each link's last load.
type mirrorLinks []float64

func (mirrorLinks) sealed() {}

func (s mirrorLinks) Step(demand []Demand, capacities []float64, out []Quote) float64 {
	var residual float64
	for l, last := range s {
		b := clamp(capacities[l], minValue, maxValue)
		s[l] = clamp(demand[l].Load, 0, math.MaxFloat64)
		residual = max(residual, math.Abs(s[l]-last)/b)
		out[l] = Quote{Scale: fitScale(&demand[l], b)}
	}
	return min(residual, 1)
}
