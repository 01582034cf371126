package solver

import (
	"fmt"
	"math"
)

// Utility says what a rate x is worth to a flow of weight w. The zero value is
// [Log].
type Utility struct {
	family family
	// a is α for the α-fair family.
	a, c float64
}

type family uint8

const (
	logarithmic family = iota
	alphaFair
	quadratic // linear too, with c = 0
)

// Log is u(x) = w ln x, which gives proportional fairness.
func Log() Utility { return Utility{} }

// AlphaFair is u(x) = w^α x^(1−α) / (1−α) for α > 0, and [Log] for α = 1. The
// weight is raised to α so that flows on one link share it in proportion to
// their weights at any α.
func AlphaFair(alpha float64) Utility {
	if alpha == 1 {
		return Log()
	}
	return Utility{family: alphaFair, a: alpha}
}

// Quadratic is u(x) = w (ax − cx²/2) for a > 0 and c ≥ 0. Such a flow wants no
// more than a/c, even for free.
func Quadratic(a, c float64) Utility { return Utility{family: quadratic, a: a, c: c} }

// Linear is u(x) = wx.
func Linear() Utility { return Quadratic(1, 0) }

func (u Utility) validate() error {
	switch {
	case u.family == alphaFair && !inRange(u.a):
		return rangeError("alpha", u.a)
	case u.family == quadratic && !inRange(u.a):
		return rangeError("the quadratic utility's a", u.a)
	case u.family == quadratic && u.c != 0 && !inRange(u.c):
		return fmt.Errorf("%w, or 0", rangeError("the quadratic utility's c", u.c))
	}
	return nil
}

// value is u(x).
func (u Utility) value(w, x float64) float64 {
	switch u.family {
	case logarithmic:
		return w * math.Log(x)
	case alphaFair:
		if x == 0 {
			if u.a < 1 {
				return 0
			}
			return math.Inf(-1)
		}
		return x * u.marginal(w, x) / (1 - u.a)
	default:
		return w * x * (u.a - u.c*x/2)
	}
}

// marginal is u′(x), the price at which the flow asks for x.
func (u Utility) marginal(w, x float64) float64 {
	switch u.family {
	case logarithmic:
		return w / x
	case alphaFair:
		return math.Pow(w/x, u.a)
	default:
		return w * (u.a - u.c*x)
	}
}

// curvature is −u″(x). It never rises with x.
func (u Utility) curvature(w, x float64) float64 {
	if u.family == quadratic {
		return w * u.c
	}
	return u.alpha() * u.marginal(w, x) / x
}

// demand is the x in [lo, hi] that maximises u(x) − px.
func (u Utility) demand(w, p, lo, hi float64) float64 {
	var x float64
	switch {
	case u.family == logarithmic:
		x = w / p
	case u.family == alphaFair:
		x = w * math.Pow(p, -1/u.a)
	case u.c > 0:
		x = (u.a - p/w) / u.c
	case p < w*u.a:
		x = hi
	}
	return clamp(x, lo, hi)
}

// alpha is the α of a logarithmic or α-fair utility.
func (u Utility) alpha() float64 {
	if u.family == logarithmic {
		return 1
	}
	return u.a
}

// satiation is the rate beyond which u falls.
func (u Utility) satiation() float64 {
	if u.family == quadratic {
		return u.a / u.c
	}
	return math.Inf(1)
}

// difference is u(to) − u(from), in a form that keeps its precision when the two
// rates are close.
func (u Utility) difference(w, from, to float64) float64 {
	switch {
	case from == to:
		return 0
	case u.family == quadratic:
		return (to - from) * u.marginal(w, (from+to)/2)
	case to > 2*from || from > 2*to:
		return u.value(w, to) - u.value(w, from)
	case u.family == logarithmic:
		return w * math.Log1p((to-from)/from)
	default:
		return u.value(w, from) * math.Expm1((1-u.a)*math.Log1p((to-from)/from))
	}
}
