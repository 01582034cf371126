package solver

// Order is a [Centre]'s request that one flow take one step of [Mirror].
type Order struct {
	// Serial tells this order from the centre's others.
	Serial uint64
	// Flow indexes the Flows of the centre's problem.
	Flow int
	// Rate is the flow's rate before the step.
	Rate float64
	// Gain multiplies u′ in a utility step, and Cut is the length of a
	// constraint step. The other of the two is 0.
	Gain, Cut float64
}

// Reply is the outcome of an [Order].
type Reply struct {
	// Serial is that of the order.
	Serial uint64
	// Rate is the flow's rate after the step.
	Rate float64
	// Min is its minimum, so that the centre knows when cuts are of no use.
	Min float64
	// Bound is u′(x) + x |u″(x)| at the new rate: the M of [AdaptiveStep].
	Bound float64
}

// Reply takes the step at the flow, as in the paper's section 5.2:
//
//	x ← Rate + Gain · u′(Rate) − Cut,  brought within the flow's bounds.
//
// Algorithm 2 as printed subtracts u′, which would minimise the utility.
//
// Of f it reads only Utility, Weight, Min and Max, and the bounds may differ
// from those that the centre was built with. It has no state, so an order that
// is sent twice gets the same reply twice. Whatever the order, the numbers of
// the reply are finite and not negative.
func (o Order) Reply(f Flow) Reply { return o.reply(&f) }

func (o Order) reply(f *Flow) Reply {
	u, w := f.Utility, f.weight()
	lo := clamp(f.Min, 0, min(upperBound(f.Max), maxValue))
	hi := max(lo, min(upperBound(f.Max), u.satiation(), maxAnswer))
	x := o.Rate - o.Cut
	if o.Gain > 0 {
		x += o.Gain * clamp(u.marginal(w, max(o.Rate, minValue)), -maxPrice, maxPrice)
	}
	x = clamp(x, lo, hi)
	return Reply{Serial: o.Serial, Rate: x, Min: lo, Bound: gradientBound(u, w, x)}
}

// gradientBound is u′(x) + x |u″(x)|, the tangent of u′ at x continued to 0.
func gradientBound(u Utility, w, x float64) float64 {
	bound := w * u.a
	if u.family != quadratic {
		bound = (1 + u.alpha()) * u.marginal(w, max(x, minValue))
	}
	return clamp(bound, minPrice, maxPrice)
}
