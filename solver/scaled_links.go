package solver

import "math"

const (
	// balanceTolerance is the relative imbalance that is only the rounding of a sum.
	balanceTolerance = 1e-15
	// minGradient, times the unused capacity, is the least gradient of an
	// underloaded link: load · ln(load/b) alone vanishes with the load.
	minGradient = 0.05
	// smallStep is the relative change, in load and in price, up to which the
	// load is taken to be linear in the price.
	smallStep = 0.1
	// maxRelativeFall bounds the t of an underloaded link, its Newton step over its
	// price. Beyond it the price is too small to matter to any flow, and becomes 0.
	maxRelativeFall = 200

	// A price that has moved one way for slideRounds is sliding: two links that nearly
	// the same flows fill are handing it from one to the other, driven by the tiny
	// difference of their loads. A momentum under 1 takes 1/√difference rounds over that.
	// slideMomentum doubles the speed every 70 rounds, which is slow enough for the
	// two links to stay in step.
	slideRounds, slideMomentum = 200, 1.01
	// A sliding link's residual is at least slideWeight times the relative move of its
	// price. Its load does not show the slide, but the rates of its smallest flows follow
	// it. At a residual of 1e-10 they move by under a part in 10⁴.
	slideWeight = 2e-6
)

// scaledLinks is the link half of [Scaled]: the fast gradient method
// (Pasechnyuk's Algorithm 1) in its momentum form, with one global 1/L replaced
// by a Newton step for each link.
//
// A link at price λ, with r = load/b, first finds a target y. When overloaded,
//
//	y = λ + load / (Slope/(r−1) + Held/max(1, r−1)),
//
// and when underloaded, with f = λ Slope/(load |ln r|), h = λ Held/b and
// t = 1/(f+h),
//
//	y = λ · max(0, 1 − t²h) · exp(−t²f).
//
// Near r = 1 both are the Newton step
//
//	y = λ + (load − b) / (Slope + |r−1| Held),
//
// in which held flows count for less and less as the link settles. Far from
// r = 1 the two forms cross orders of magnitude at once: for log flows on one
// link both give the exact price, λr. If every flow is held at a bound, they
// move by the harmonic mean of the distances to the prices that release the
// flows. No constant in them has a unit, so a link needs no estimate of its
// price to start from.
//
// The link then quotes
//
//	λ = max(y + k/(k+2) · (y − y′), y/2),
//
// where y′ is the last target and k counts rounds since the last restart. After
// slideRounds of them, slideMomentum replaces k/(k+2).
type scaledLinks []scaledLink

type scaledLink struct {
	price, target float64
	// momentumRounds is k, negated while the target is falling.
	momentumRounds float64
	trustRegion    trustRegion
}

// NewScaledLinks returns the link half of the [Scaled] method for one node,
// with a link for each starting price. Zero is the price for a cold start.
// The first Step takes its demand to be the answer to these prices.
func NewScaledLinks(prices []float64) LinkStepper {
	s := make(scaledLinks, len(prices))
	for l, price := range prices {
		s[l].price = clamp(price, 0, maxPrice)
		s[l].target = s[l].price
	}
	return s
}

func (scaledLinks) sealed() {}

func (s scaledLinks) Step(demand []Demand, capacities []float64, out []Quote) float64 {
	var residual float64
	for l := range s {
		link, d, b := &s[l], &demand[l], clamp(capacities[l], minValue, maxValue)
		if link.price > 0 || d.Load > b {
			if own := link.step(d, b); own > residual {
				residual = own
			}
		}
		if d.Drift > residual*b {
			residual = d.Drift / b
		}
		out[l] = Quote{Price: link.price, Scale: fitScale(d, b)}
	}
	return min(residual, 1)
}

// step moves the price, and returns the link's residual: |r − 1|, unless it slides.
func (s *scaledLink) step(d *Demand, b float64) float64 {
	if d.Reserved > b {
		// No price takes the load below the minimums. Aiming lower would
		// raise the price without end.
		b = d.Reserved
	}
	r := clamp(d.Load/b, 1/maxValue, maxValue)
	if math.Abs(r-1) < balanceTolerance {
		*s = scaledLink{price: s.price, target: s.price}
		return 0
	}
	overloaded := r > 1
	// Most steps are small. The forms for large ones would agree with this,
	// but cost a logarithm and an exponential.
	excess := math.Abs(r - 1)
	y := s.price + (d.Load-b)/(d.Slope+excess*d.Held)
	if !(excess < smallStep && math.Abs(y-s.price) < smallStep*s.price) {
		if overloaded {
			y = s.overloadTarget(d, r)
		} else {
			y = s.underloadTarget(d, b, r)
		}
	}

	// Momentum restarts when it runs against the gradient. It also restarts
	// when the target turns round, or a price that alternates between two
	// values would keep gaining momentum.
	velocity := y - s.target
	k := math.Abs(s.momentumRounds) + 1
	if velocity*(r-1) <= 0 || velocity*s.momentumRounds < 0 {
		k = 0
	}
	momentum, residual := k/(k+2), excess
	if k > slideRounds {
		momentum, residual = slideMomentum, max(excess, slideWeight*math.Abs(velocity)/s.price)
	}
	next := clamp(y+momentum*velocity, y/2, maxPrice)
	if allowed := s.trustRegion.limit(s.price, next, overloaded); allowed != next {
		next, y, k = allowed, allowed, 0
	}
	if next < minPrice {
		next, y, k = 0, 0, 0
	}
	s.price, s.target = next, y
	s.momentumRounds = math.Copysign(k, r-1)
	return residual
}

// overloadTarget is the target of an overloaded link.
func (s *scaledLink) overloadTarget(d *Demand, r float64) float64 {
	effectiveSlope := d.Slope/(r-1) + d.Held/max(1, r-1)
	if effectiveSlope == 0 {
		return s.price
	}
	return clamp(s.price+d.Load/effectiveSlope, 0, maxPrice)
}

// underloadTarget is the target of an underloaded link.
func (s *scaledLink) underloadTarget(d *Demand, b, r float64) float64 {
	gradient := max(-r*math.Log(r), minGradient*(1-r))
	free, held := s.price*d.Slope/(b*gradient), s.price*d.Held/b
	t := 1 / (free + held)
	if t > maxRelativeFall {
		return 0
	}
	return s.price * clamp((1-t*t*held)*math.Exp(-t*t*free), 0, 1)
}
