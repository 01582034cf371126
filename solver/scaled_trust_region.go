package solver

import "math"

const (
	// toleratedOvershoots is how many recent overshoots a link may make unchecked.
	// A cold start has a few, and checking those would only slow it.
	toleratedOvershoots = 3
	// overshootDecay is the part of the count of overshoots that survives a round,
	// so that "recent" means about a hundred rounds.
	overshootDecay = 0.99
	// A count under negligibleOvershoots becomes 0. Left to decay, it would become
	// a denormal, which is slow.
	negligibleOvershoots = 0.01
	// Each round multiplies the radius by a factor that starts at firstGrowth, to
	// go on bisecting, and doubles. Above maxGrowth the radius is lifted.
	firstGrowth, maxGrowth = 0.5, 100
)

// trustRegion breaks the cycles that a Newton step can fall into when it jumps
// over the price at which a flow meets a bound: the slopes on neither side show
// what lies between. An overshoot is a large move that turns overload into
// underload or the reverse. After repeated overshoots the radius is half the last
// move, which is bisection, and it grows ever faster while no more come.
type trustRegion struct {
	// lastMove is how far the price last moved, either way.
	lastMove float64
	// radius bounds the next move, unless it is zero.
	radius float64
	// growth multiplies the radius, and overshoots is their decaying count.
	growth, overshoots float32
	// overloaded is whether the link was overloaded before the last move.
	overloaded bool
}

// limit returns the price nearest to next that a link may move to.
func (t *trustRegion) limit(price, next float64, overloaded bool) float64 {
	// Flows report their slopes for moves up to nearBound, so those are safe.
	overshot := t.lastMove > nearBound*price && overloaded != t.overloaded
	t.overshoots *= overshootDecay
	if overshot {
		t.overshoots++
	} else if t.overshoots < negligibleOvershoots {
		t.overshoots = 0
	}
	switch {
	case overshot && t.overshoots > toleratedOvershoots:
		t.radius, t.growth = t.lastMove/2, firstGrowth
	case t.growth > maxGrowth:
		t.radius, t.growth = 0, 0
	case t.radius > 0:
		t.radius *= float64(t.growth)
		t.growth *= 2
	}
	if t.radius > 0 {
		r := max(t.radius, nearBound*price/2)
		next = clamp(next, price-r, price+r)
	}
	t.lastMove = math.Abs(next - price)
	t.overloaded = overloaded
	return next
}
