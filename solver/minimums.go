package solver

import "fmt"

// minimumsTolerance is the part of a link by which minimums may exceed it. A sum
// of millions of them can be off by a tenth of that.
const minimumsTolerance = 1e-9

// reservation is what the minimums of a problem take of its links.
type reservation struct {
	capacities []float64
	// sums is nil if no flow has a minimum.
	sums []float64
	// sumError is the relative error that rounding can have put into sums.
	sumError float64
}

// reserve checks that the minimums of a valid problem fit its links.
func reserve(p Problem) (reservation, error) {
	r := reservation{capacities: p.Capacities, sumError: roundingError}
	for i := range p.Flows {
		f := &p.Flows[i]
		if f.Min == 0 {
			continue
		}
		if r.sums == nil {
			r.sums = make([]float64, len(p.Capacities))
		}
		r.sumError += machineEpsilon / 2
		for k, l := range f.Path {
			r.sums[l] += float64(f.share(k) * f.Min)
		}
	}
	for l, sum := range r.sums {
		if b := p.Capacities[l]; sum > b*(1+minimumsTolerance) {
			return r, &LinkError{l, fmt.Errorf("its flows' minimums add up to %.14g Mbit/s, above its capacity of %.14g Mbit/s", sum, b)}
		}
	}
	return r, nil
}

// starves reports whether the minimums leave nothing for a flow that asks for
// something at any price.
func (r reservation) starves(f *Flow) bool {
	if r.sums == nil || f.Min > 0 || f.Utility.family == quadratic {
		return false
	}
	for _, l := range f.Path {
		if r.sums[l] >= r.capacities[l]*(1-r.sumError) {
			return true
		}
	}
	return false
}

// zeroStarvedFlows holds at 0 the flows that the minimums starve. That may be worth minus
// infinity, but is so in every allocation, and so it counts for nothing.
func (r reservation) zeroStarvedFlows(p Problem, set *flowSet) {
	for i := range p.Flows {
		if r.starves(&p.Flows[i]) {
			f := &set.flows[i]
			f.hi, f.utility, f.weight = 0, Linear(), 0
		}
	}
}

// overloads reports whether the minimums alone overload a link, as 0.1 and 0.2
// do one of 0.3 once they are rounded.
func (r reservation) overloads(link int32) bool {
	return r.sums != nil && r.sums[link] > r.capacities[link]
}
