package solver

import (
	"errors"
	"fmt"
	"math"
)

// Problem is a network and the flows that compete for it. Capacities, weights
// and the parameters of utilities must be from 1e-18 to 1e18.
type Problem struct {
	// Capacities has one entry for each link.
	Capacities []float64
	Flows      []Flow
}

// Flow is traffic that is given one rate.
type Flow struct {
	// Path indexes Problem.Capacities, without repeats. It may be empty.
	Path []int
	// Shares is the fraction of the flow, in (0, 1], that crosses each link of
	// Path, as under equal-cost multipath routing. Nil means all of it.
	Shares []float64
	// Weight is the w of the utility. Zero means 1.
	Weight float64
	// Min and Max bound the rate. A Max of zero or +Inf means no limit.
	Min, Max float64
	Utility  Utility
}

// Wants is the rate that the flow would choose if each Mbit/s cost it price:
// argmax { u(x) − price·x : Min ≤ x ≤ Max }. It may be +Inf.
func (f Flow) Wants(price float64) float64 {
	return f.Utility.demand(f.weight(), price, f.Min, upperBound(f.Max))
}

func (f *Flow) weight() float64 {
	if f.Weight == 0 {
		return 1
	}
	return f.Weight
}

// share is the fraction of the flow on the kth link of its path.
func (f *Flow) share(k int) float64 {
	if f.Shares == nil {
		return 1
	}
	return f.Shares[k]
}

// upperBound is the highest rate that a Max allows.
func upperBound(maxRate float64) float64 {
	if maxRate > 0 {
		return maxRate
	}
	return math.Inf(1)
}

// FlowError is a fault in one flow of a [Problem].
type FlowError struct {
	// Flow indexes Problem.Flows.
	Flow int
	// Err describes the fault without naming the flow.
	Err error
}

func (e *FlowError) Error() string { return fmt.Sprintf("flow %d: %v", e.Flow, e.Err) }

// Unwrap returns e.Err.
func (e *FlowError) Unwrap() error { return e.Err }

// LinkError is a fault in one link of a [Problem].
type LinkError struct {
	// Link indexes Problem.Capacities.
	Link int
	// Err describes the fault without naming the link.
	Err error
}

func (e *LinkError) Error() string { return fmt.Sprintf("link %d: %v", e.Link, e.Err) }

// Unwrap returns e.Err.
func (e *LinkError) Unwrap() error { return e.Err }

var errUnbounded = errors.New("it crosses no link and has no max, so its rate is unbounded; give it a path or a max")

// validate checks each link and each flow by itself.
func (p Problem) validate() error {
	if len(p.Capacities) > math.MaxInt32 || len(p.Flows) >= math.MaxInt32 {
		return errors.New("the problem has over 2³¹ links or flows")
	}
	for l, b := range p.Capacities {
		if !inRange(b) {
			return &LinkError{l, rangeError("capacity", b)}
		}
	}
	lastUser := make([]int32, len(p.Capacities))
	for i := range p.Flows {
		f := &p.Flows[i]
		if err := f.validate(); err != nil {
			return &FlowError{i, err}
		}
		user := int32(i + 1)
		for _, l := range f.Path {
			if l < 0 || l >= len(lastUser) {
				return &FlowError{i, fmt.Errorf("its path has link %d, but there are %d links", l, len(lastUser))}
			}
			if lastUser[l] == user {
				return &FlowError{i, fmt.Errorf("its path has link %d twice", l)}
			}
			lastUser[l] = user
		}
	}
	return nil
}

func (f *Flow) validate() error {
	if err := f.Utility.validate(); err != nil {
		return err
	}
	switch {
	case !inRange(f.weight()):
		return rangeError("weight", f.Weight)
	case f.Min != 0 && !inRange(f.Min):
		return fmt.Errorf("%w, or 0", rangeError("min", f.Min))
	case f.Max != 0 && !math.IsInf(f.Max, 1) && !inRange(f.Max):
		return fmt.Errorf("%w, or 0 for no limit", rangeError("max", f.Max))
	case f.Min > upperBound(f.Max):
		return fmt.Errorf("min %g Mbit/s is above max %g Mbit/s", f.Min, f.Max)
	case f.Shares != nil && len(f.Shares) != len(f.Path):
		return fmt.Errorf("it has %d shares for a path of %d links", len(f.Shares), len(f.Path))
	case len(f.Path) == 0 && math.IsInf(min(upperBound(f.Max), f.Utility.satiation()), 1):
		return errUnbounded
	}
	for _, s := range f.Shares {
		if !inRange(s) || s > 1 {
			return fmt.Errorf("a share is %g; it must be from %g to 1", s, minValue)
		}
	}
	return nil
}
