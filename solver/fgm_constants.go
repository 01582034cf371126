package solver

import "math"

// Lipschitz says how [FGM] bounds the Lipschitz constant L of the dual
// gradient. Its step is 1/L, and its rounds grow as √L.
type Lipschitz uint8

const (
	// Eigenvalue is Lemma 1: L = λmax(CᵀC)/μ. It is the default.
	Eigenvalue Lipschitz = iota
	// NonZeros is Lemma 2: L = nnz(C)/μ, which is never less.
	NonZeros
)

const (
	// The power iteration stops when its two bounds are within powerPrecision,
	// or after powerRounds. Stopping early only makes L larger than it need be.
	powerPrecision, powerRounds = 1e-3, 100
	// minComponent keeps its vector positive on links that it would forget.
	minComponent = 1e-100
)

// FGMConstants is all that the nodes of an [FGM] network must agree on.
type FGMConstants struct {
	// L is a Lipschitz constant of the gradient of the smoothed dual function.
	L float64
	// Smoothing is [Options.Smoothing], with its default applied.
	Smoothing float64
}

// NewFGMConstants computes the constants for a whole network, from the options'
// Lipschitz, Smoothing and Tolerance. They stay valid when flows leave, when a
// capacity or a Max falls, and when a Min changes.
//
// The paper has one modulus of concavity μ for all flows. Here flow i has its
// own, μᵢ, so the dual Hessian is at most H = C diag(1/μ) Cᵀ. [Eigenvalue] is
// the largest eigenvalue of H and [NonZeros] its trace, which are the paper's
// constants when the μᵢ are equal, and smaller when they are not.
func NewFGMConstants(p Problem, opts Options) (FGMConstants, error) {
	opts.Method = FGM
	opts, err := opts.withDefaults(p)
	if err != nil {
		return FGMConstants{}, err
	}
	if err := p.validate(); err != nil {
		return FGMConstants{}, err
	}
	return newFGMFlows(p, opts.Smoothing).constants(len(p.Capacities), opts), nil
}

func (c FGMConstants) validate() error {
	if !(c.L > 0 && finiteNonNegative(c.L) && c.Smoothing > 0 && c.Smoothing <= 1) {
		return errConstants
	}
	return nil
}

func (s *fgmFlows) constants(links int, opts Options) FGMConstants {
	slopes := make([]float64, len(s.flows))
	var trace float64
	for i := range s.flows {
		slopes[i] = 1 / s.concavity(i)
		path, shares := s.path(i)
		for k := range path {
			trace += shares.at(k) * shares.at(k) * slopes[i]
		}
	}
	bound := trace
	if opts.Lipschitz == Eigenvalue {
		bound = min(trace, s.largestEigenvalue(links, slopes))
	}
	return FGMConstants{L: max(bound, minPrice), Smoothing: opts.Smoothing}
}

// largestEigenvalue bounds the eigenvalues of H = C diag(slopes) Cᵀ from above.
//
// The power iteration's usual estimate, the Rayleigh quotient, is too low, and
// a step taken from it could diverge. But H has no negative entry, so for any
// positive v no eigenvalue exceeds the largest (Hv)ₗ/vₗ (Collatz and Wielandt).
// That holds wherever the iteration stops.
func (s *flowSet) largestEigenvalue(links int, slopes []float64) float64 {
	v, hv := make([]float64, links), make([]float64, links)
	for l := range v {
		v[l] = 1
	}
	bound := math.Inf(1)
	for range powerRounds {
		clear(hv)
		for i, slope := range slopes {
			path, shares := s.path(i)
			var sum float64
			for k, l := range path {
				sum += shares.at(k) * v[l]
			}
			for k, l := range path {
				hv[l] += shares.at(k) * slope * sum
			}
		}
		var ratio, top, vhv, vv float64
		for l, x := range v {
			ratio, top = max(ratio, hv[l]/x), max(top, hv[l])
			vhv += x * hv[l]
			vv += x * x
		}
		bound = min(bound, ratio)
		if top == 0 || bound <= (1+powerPrecision)*vhv/vv {
			break
		}
		for l := range v {
			v[l] = max(hv[l]/top, minComponent)
		}
	}
	return bound * (1 + roundingError)
}
