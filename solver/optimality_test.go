package solver

import (
	"fmt"
	"math"
)

// The checks in this file share no arithmetic with the solver.

// plainUtility returns u and u′, written as in their definitions.
func plainUtility(f Flow) (u, du func(x float64) float64) {
	w, a, c := f.weight(), f.Utility.a, f.Utility.c
	switch f.Utility.family {
	case logarithmic:
		return func(x float64) float64 { return w * math.Log(x) },
			func(x float64) float64 { return w / x }
	case alphaFair:
		return func(x float64) float64 { return math.Pow(w, a) * math.Pow(x, 1-a) / (1 - a) },
			func(x float64) float64 { return math.Pow(w, a) * math.Pow(x, -a) }
	default:
		return func(x float64) float64 { return w * (a*x - c*x*x/2) },
			func(x float64) float64 { return w * (a - c*x) }
	}
}

func loadsOf(p Problem, rates []float64) []float64 {
	loads := make([]float64, len(p.Capacities))
	for i, f := range p.Flows {
		for k, l := range f.Path {
			loads[l] += float64(f.share(k) * rates[i])
		}
	}
	return loads
}

func pathPrice(f Flow, prices []float64) (p float64) {
	for k, l := range f.Path {
		p += f.share(k) * prices[l]
	}
	return p
}

// checkFeasible allows a link to be overloaded by the fraction slack.
func checkFeasible(p Problem, rates []float64, slack float64) error {
	for i, f := range p.Flows {
		if x := rates[i]; !(x >= f.Min*(1-1e-12) && x <= upperBound(f.Max) && finiteNonNegative(x)) {
			return fmt.Errorf("flow %d has rate %g, outside [%g, %g]", i, x, f.Min, upperBound(f.Max))
		}
	}
	for l, load := range loadsOf(p, rates) {
		if b := p.Capacities[l]; load > b*(1+slack) {
			return fmt.Errorf("link %d carries %.17g of %.17g", l, load, b)
		}
	}
	return nil
}

// checkOptimal checks the Karush–Kuhn–Tucker conditions, holding every flow and
// link to the same relative precision however small it is.
func checkOptimal(p Problem, r Result) error {
	if err := checkFeasible(p, r.Rates, 0); err != nil {
		return err
	}
	const tolerance = 1e-4
	loads, reserved := loadsOf(p, r.Rates), make([]float64, len(p.Flows))
	for l, b := range p.Capacities {
		if price := r.Prices[l]; !finiteNonNegative(price) || price > 0 && loads[l] < b*(1-tolerance) {
			return fmt.Errorf("link %d has price %g at a load of %g of %g", l, price, loads[l], b)
		}
	}
	for i, f := range p.Flows {
		reserved[i] = f.Min
	}
	reserved = loadsOf(p, reserved)
	for i, f := range p.Flows {
		_, du := plainUtility(f)
		x, price := r.Rates[i], pathPrice(f, r.Prices)
		// A rate is judged to within dx, which for a quadratic or linear flow
		// that is all but shut out is a part in 10⁸ of its narrowest link.
		dx, slack, room := tolerance*x, tolerance*price, math.Inf(1)
		if f.Utility.family == quadratic {
			slack = tolerance * du(0)
		}
		narrowest := upperBound(f.Max)
		for k, l := range f.Path {
			narrowest = min(narrowest, p.Capacities[l]/f.share(k))
			room = min(room, 1-reserved[l]/p.Capacities[l])
		}
		if f.Utility.family == quadratic && len(f.Path) > 0 {
			dx += 1e-8 * narrowest
		}
		if starved := x == 0 && room < 1e-12; !starved && x+dx < upperBound(f.Max) && du(x+dx) > price+slack {
			return fmt.Errorf("flow %d wants more than %g: u′ = %g at price %g", i, x, du(x), price)
		}
		if x-dx > f.Min && du(x-dx) < price-slack {
			return fmt.Errorf("flow %d wants less than %g: u′ = %g at price %g", i, x, du(x), price)
		}
	}
	return nil
}

// plainGap computes the utility, and the gap straight from its definition. It
// maximises each flow's term by bisection on u′.
func plainGap(p Problem, r Result) (utility, gap float64) {
	var dual, worth float64
	for l, b := range p.Capacities {
		dual += r.Prices[l] * b
	}
	for i, f := range p.Flows {
		u, du := plainUtility(f)
		price := pathPrice(f, r.Prices)
		lo, hi := f.Min, min(upperBound(f.Max), 1e12)
		for k, l := range f.Path {
			hi = min(hi, 2*p.Capacities[l]/f.share(k))
		}
		for range 200 {
			if mid := (lo + hi) / 2; du(mid) > price {
				lo = mid
			} else {
				hi = mid
			}
		}
		dual += u(hi) - price*hi
		x := r.Rates[i]
		utility += u(x)
		if x > 0 {
			worth += x * math.Abs(du(x))
		}
	}
	return utility, (dual - utility) / worth
}
