package solver

import "math"

const (
	// sizeOffset, times a flow's upper bound, is added to its centre to give
	// its size, so that a flow at zero can start.
	sizeOffset = 0.1

	// These bound the relaxation factor β, so that the centre always lags the
	// answers and never stops.
	maxRelaxation, minRelaxation = 0.3, 1e-4
	// A half-cycle is a run of rounds in which the answer stays on one side of the
	// centre, and its length is Σβ. One that ends after more than resonantLength is
	// resonance; one that outlasts driftLength is a drift.
	resonantLength, driftLength = 1.0, 3.0
	// gentleFactor returns β and the slope factor towards their starting values. It is
	// small, so as not to undo at once what a resonance or a drift has called for.
	gentleFactor = 1.1

	// A drift is sped up while its speed, relative to the flow's size, is under
	// slowDrift. Under driftNoise times the slope factor, it is only rounding. Their
	// ratio bounds the slope factor, and so keeps the proximal term from vanishing.
	slowDrift, driftNoise = 0.03, 10 * roundingError
	// A drift that slows by over β/slowingDivisor a round will end by itself.
	slowingDivisor = 10
	// Any other raises the slope factor by β/speedUpDivisor a round, so that the
	// centre, which moves by β, keeps up.
	speedUpDivisor = 1.5
)

// proximal is the state of the proximal point method for one flow
// with a linear or quadratic utility.
//
// A linear flow's demand jumps from nothing to everything as its price passes
// w, so no price alone can tell it its rate. It therefore maximises
//
//	u(x) − px − ρ (x − z)²/2,  which gives  x = z + s (u′(z) − p),  s = 1/(wc + ρ),
//
// and the centre z follows the answers: z ← z + β (x − z). At rest x = z, so
// the extra term does not move the optimum. ρ is the least that keeps s within
// slopeFactor · size/u′(0). That makes the flow about as responsive as a
// log flow of its size, and is zero for a quadratic that is curved enough.
type proximal struct {
	z float64
	// relaxation is β, and zero before the first answer.
	relaxation float64
	// slopeFactor is 1 unless a slow drift has weakened the proximal term.
	slopeFactor float64
	// offset is x − z in the last round.
	offset float64
	// drift is the flow's term of [Demand.Drift].
	drift float64
	// halfCycle is the length of this half-cycle, and sinceRaise its part since β
	// last doubled.
	halfCycle, sinceRaise float64
	// rounds and lastRounds count the rounds of this half-cycle and the one before.
	rounds, lastRounds int
}

// answer takes the flow's path price, and its [scaledFlows.imbalance], which costs a
// walk along the path and is seldom needed.
func (c *proximal) answer(f *flowState, p float64, imbalance func() float64) (float64, response) {
	if c.relaxation == 0 {
		*c = proximal{z: f.answer, relaxation: maxRelaxation, slopeFactor: 1}
	}
	offset := f.answer - c.z
	c.z += c.relaxation * offset
	if f.answer == 0 && c.z < minValue*f.hi {
		// Left to decay, the centre would become a denormal, which is slow.
		c.z = 0
	}
	c.z = clamp(c.z, f.lo, f.hi)
	size := c.z + sizeOffset*f.hi
	c.adaptRelaxation(offset)
	c.adaptSlopeFactor(offset, size, f.lo < f.answer && f.answer < f.hi, imbalance)
	c.offset = offset

	u := f.utility
	natural, limited := 1/(f.weight*u.c), c.slopeFactor*size/(f.weight*u.a)
	slope := min(natural, limited)
	want := c.z + slope*(u.marginal(f.weight, c.z)-p)
	x := clamp(want, f.lo, f.hi)

	c.drift = 0
	if limited < natural {
		c.drift = math.Abs(x - c.z)
	}
	size = max(x, sizeOffset*f.hi)
	if beyond := math.Abs(want - x); beyond > nearBound*size {
		return x, response{held: slope * (size / beyond)}
	}
	return x, response{slope: slope}
}

// adaptRelaxation keeps β below the frequency at which the flow's price oscillates.
// The centre lags the price, so a faster one would feed the links' momentum and
// oscillate with them for ever.
func (c *proximal) adaptRelaxation(offset float64) {
	if offset*c.offset < 0 {
		if c.halfCycle > resonantLength {
			c.relaxation /= 2
		} else {
			c.relaxation *= gentleFactor
		}
		c.halfCycle, c.sinceRaise = 0, 0
		c.rounds, c.lastRounds = 0, c.rounds
	} else {
		c.halfCycle += c.relaxation
		c.sinceRaise += c.relaxation
		c.rounds++
		if c.sinceRaise > driftLength && c.rounds > 2*c.lastRounds {
			c.relaxation *= 2
			c.sinceRaise = 0
		}
	}
	c.relaxation = clamp(c.relaxation, minRelaxation, maxRelaxation)
}

// adaptSlopeFactor weakens the proximal term while the centre drifts slowly and
// steadily. Two linear flows whose weights differ by a part in a million would
// otherwise take millions of rounds to hand a link from one to the other.
//
// The centre and the prices are an oscillator, which that term damps. A factor that
// rose as the centre gathered speed and fell as it slowed would pump it, and give each
// swing the size of the last. So the factor holds while a drift slows, and while the
// links are further from balance than the flow is from its centre, since the drift is
// then the prices' and not the flow's own.
func (c *proximal) adaptSlopeFactor(offset, size float64, free bool, imbalance func() float64) {
	speed := math.Abs(offset)
	driftingSlowly := free && speed < slowDrift*size && speed > driftNoise*c.slopeFactor*size
	slowing := speed < math.Abs(c.offset)*(1-c.relaxation/slowingDivisor)
	switch {
	case offset*c.offset < 0:
		c.slopeFactor /= 2
	case !driftingSlowly:
		c.slopeFactor /= gentleFactor
	case c.halfCycle > driftLength && !slowing && imbalance() <= speed:
		c.slopeFactor *= 1 + c.relaxation/speedUpDivisor
	}
	c.slopeFactor = max(c.slopeFactor, 1)
}
