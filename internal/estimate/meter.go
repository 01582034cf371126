package estimate

import (
	"math"
	"time"

	"github.com/fairway-net/fairway/network"
)

// RateMeter estimates a rate from counter readings. It averages a steady rate over a
// long time, for precision, and forgets the past when the rate steps, for speed.
type RateMeter struct {
	// readings has the oldest first. It slides along the buffer, and is moved back only when it
	// gets to the end, because thousands of meters do not fit the processor's cache.
	readings, buffer []reading
	total            reading
	// squares sums the square of each reading's rate.
	squares float64
	mean    network.Rate
	// spread is the variance of the readings before the latest step. It stands in for
	// that of the first few after it.
	spread float64
}

type reading struct {
	bits    float64
	elapsed time.Duration
}

func (s reading) plus(t reading) reading { return reading{s.bits + t.bits, s.elapsed + t.elapsed} }

func (s reading) minus(t reading) reading { return reading{s.bits - t.bits, s.elapsed - t.elapsed} }

func (s reading) rate() float64 {
	if s.elapsed <= 0 {
		return 0
	}
	return s.bits * float64(time.Second) / float64(s.elapsed)
}

func (s reading) square() float64 { rate := s.rate(); return rate * rate }

// variance is that of the rates of n readings with this sum and sum of squares.
func variance(sum reading, squares float64, n int) float64 {
	return max(squares/float64(n)-sum.square(), 0)
}

// Rate is the mean since the latest step, over the horizon at most.
func (m *RateMeter) Rate() network.Rate { return m.mean }

// noise is the variance of the mean: the square of its standard error.
func (m *RateMeter) noise() float64 {
	n := max(len(m.readings), 1)
	if n < fewestForNoise {
		return m.spread / float64(n)
	}
	return variance(m.total, m.squares, n) / float64(n)
}

// Span is how long the rate has been steady, up to the horizon.
func (m *RateMeter) Span() time.Duration { return m.total.elapsed }

// Add takes the bytes of one sample.
func (m *RateMeter) Add(bytes uint64, elapsed time.Duration) {
	if bytes == 0 && m.mean == 0 && m.Span() >= Horizon {
		return // Most flows are idle most of the time.
	}
	if n := len(m.readings); n == cap(m.readings) {
		if len(m.buffer) < n+n/4+1 {
			m.buffer = make([]reading, n+n/2+4)
		}
		m.readings = append(m.buffer[:0], m.readings...)
	}
	latest := reading{float64(bytes) * 8, elapsed}
	m.readings = append(m.readings, latest)
	m.total, m.squares = m.total.plus(latest), m.squares+latest.square()
	_, recent := m.last(stepLasts)
	if stepped, spread := m.stepped(max(recent, 2)); stepped {
		if len(m.readings)-recent >= fewestForNoise {
			m.spread = spread
		}
		m.keep(max(recent-1, 1)) // The step fell somewhere in the first of them.
		return
	}
	old := 0
	for span := m.Span(); span-m.readings[old].elapsed >= Horizon; old++ {
		span -= m.readings[old].elapsed
	}
	m.keep(len(m.readings) - old)
}

// stepped reports whether the n latest readings all stand out, on one side, from
// the spread of those before them. One late timer or one burst does not do that.
func (m *RateMeter) stepped(n int) (_ bool, spread float64) {
	if len(m.readings) <= n {
		return false, 0
	}
	sum, squares := m.total, m.squares
	after := m.readings[len(m.readings)-n:]
	for _, s := range after {
		sum, squares = sum.minus(s), squares-s.square()
	}
	mean, spread := sum.rate(), variance(sum, squares, len(m.readings)-n)
	margin, above, below := stepDeviations*math.Sqrt(spread)+stepShare*mean, 0, 0
	for _, s := range after {
		seconds := float64(s.elapsed) * 1e-9
		if excess := s.bits - mean*seconds; excess > margin*seconds+Frame {
			above++
		} else if -excess > margin*seconds+Frame {
			below++
		}
	}
	return above == n || below == n, spread
}

// restart is for a step that the caller knows of, before the n latest readings.
func (m *RateMeter) restart(n int) {
	m.keep(n)
	m.spread = 0
}

// keep forgets all but the n latest readings.
func (m *RateMeter) keep(n int) {
	old := max(len(m.readings)-n, 0)
	gone, kept := m.readings[:old], m.readings[old:]
	if len(gone) < len(kept) {
		for _, s := range gone {
			m.total, m.squares = m.total.minus(s), m.squares-s.square()
		}
	} else {
		// Summing afresh is cheaper, and leaves the rounding of a higher rate behind.
		m.total, m.squares = reading{}, 0
		for _, s := range kept {
			m.total, m.squares = m.total.plus(s), m.squares+s.square()
		}
	}
	m.readings, m.mean = kept, network.Rate(m.total.rate())
}

// last sums the latest readings that cover d, and counts them.
func (m *RateMeter) last(d time.Duration) (sum reading, n int) {
	for ; n < len(m.readings) && sum.elapsed < d; n++ {
		sum = sum.plus(m.readings[len(m.readings)-1-n])
	}
	return sum, n
}

// Recent gives the bits and the rate of the latest readings that cover d.
func (m *RateMeter) Recent(d time.Duration) (bits float64, rate network.Rate) {
	sum, _ := m.last(d)
	return sum.bits, network.Rate(sum.rate())
}
