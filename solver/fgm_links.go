package solver

import "math"

type fgmLinks struct {
	lipschitz, round float64
	links            []fgmLink
}

type fgmLink struct {
	price float64
	// sum is z before it is cut off at 0.
	sum float64
}

// NewFGMLinks returns the link half of [FGM] for one node, as in
// the paper's section 4.2. The prices λ₀ are as for [NewScaledLinks], and the
// constants are those of the whole network.
//
// It is Algorithm 1, one component to a link. In round t, counted from 0, with
// the gradient gₜ = b − load:
//
//	yₜ   = max(0, λₜ − gₜ/L)
//	zₜ   = max(0, λ₀ − Σₖ₌₀..ₜ αₖgₖ/L),  αₖ = (k+1)/2
//	λₜ₊₁ = τₜzₜ + (1 − τₜ) yₜ,           τₜ = 2/(t+3)
//
// Scale and the residual are those of the averaged rates.
//
// Each stepper counts its own rounds, so nodes need not start together. When the
// problem changes, start a new one from the current prices: a link that has had
// room for t rounds takes about as many to work off its sum of gradients.
func NewFGMLinks(prices []float64, c FGMConstants) (LinkStepper, error) {
	if err := c.validate(); err != nil {
		return nil, err
	}
	s := &fgmLinks{lipschitz: c.L, links: make([]fgmLink, len(prices))}
	for l, price := range prices {
		price = clamp(price, 0, maxPrice)
		s.links[l] = fgmLink{price: price, sum: price}
	}
	return s, nil
}

func (*fgmLinks) sealed() {}

func (s *fgmLinks) Step(demand []Demand, capacities []float64, out []Quote) float64 {
	alpha, tau := (s.round+1)/2, 2/(s.round+3)
	s.round++
	var residual float64
	for l := range s.links {
		link, d, b := &s.links[l], &demand[l], clamp(capacities[l], minValue, maxValue)
		// No price takes the load below the minimums.
		target := clamp(d.Reserved, b, math.MaxFloat64)
		if link.price > 0 || d.Average > target {
			residual = max(residual, math.Abs(d.Average-target)/target)
		}
		residual = max(residual, d.Drift/b)

		step := (target - d.Load) / s.lipschitz
		y := clamp(link.price-step, 0, maxPrice)
		link.sum = clamp(link.sum-alpha*step, -maxPrice, maxPrice)
		link.price = tau*max(link.sum, 0) + (1-tau)*y
		out[l] = Quote{Price: link.price, Scale: fitScale(&Demand{Load: d.Average, Reserved: d.Reserved}, b)}
	}
	return min(residual, 1)
}
