package solver

import (
	"fmt"
	"math"
)

const (
	// Rates, weights and parameters lie between minValue and maxValue, and prices
	// that matter between minPrice and maxPrice. The room that this leaves in
	// a float64 lets the steppers multiply and add them without overflow.
	minValue, maxValue = 1e-18, 1e18
	minPrice, maxPrice = 1e-200, 1e200
	// maxAnswer is the rate at which the smallest share fills the largest link.
	maxAnswer = maxValue * maxValue

	// roundingError is the relative error allowed for in a sum of rates.
	roundingError = 1e-13
	// machineEpsilon is the distance from 1 to the next float64.
	machineEpsilon = 0x1p-52
)

func inRange(v float64) bool { return v >= minValue && v <= maxValue }

func rangeError(name string, v float64) error {
	return fmt.Errorf("%s is %g; it must be from %g to %g", name, v, minValue, maxValue)
}

// finiteNonNegative reports whether v is finite and not negative.
func finiteNonNegative(v float64) bool { return v >= 0 && v <= math.MaxFloat64 }

// clamp is v brought into [lo, hi], and lo for NaN.
func clamp(v, lo, hi float64) float64 {
	if v > hi {
		return hi
	}
	if v > lo {
		return v
	}
	return lo
}
