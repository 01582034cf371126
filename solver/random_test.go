package solver

import (
	"math"
	"math/rand/v2"
	"slices"
)

// mix describes a family of random problems.
type mix struct {
	name string
	// decades is how many orders of magnitude weights and capacities span.
	decades   float64
	utilities []func(*rand.Rand) Utility
	// bounds adds minimums, maximums, shares and empty paths.
	bounds bool
	// tied rounds weights and capacities to 1, 2 or 5 times a power of ten, as people
	// write them. Equal weights leave linear flows to be told apart by far smaller prices.
	tied bool
}

func randomLog(*rand.Rand) Utility    { return Log() }
func randomLinear(*rand.Rand) Utility { return Linear() }

func randomAlpha(r *rand.Rand) Utility {
	return AlphaFair([]float64{0.5, 8, 0.5 * math.Pow(16, r.Float64())}[r.IntN(3)])
}

func randomQuadratic(r *rand.Rand) Utility {
	return Quadratic(math.Pow(100, r.Float64()), math.Pow(1e-4, r.Float64()))
}

var mixes = func() []mix {
	type makers = []func(*rand.Rand) Utility
	all := makers{randomLog, randomAlpha, randomQuadratic, randomLinear}
	return []mix{
		{"log", 1, makers{randomLog}, true, false},
		{"log-wide", 6, makers{randomLog}, true, false},
		{"alpha", 1, makers{randomAlpha}, true, false},
		{"alpha-wide", 6, makers{randomAlpha}, true, false},
		{"quadratic", 1, makers{randomQuadratic}, true, false},
		{"quadratic-wide", 6, makers{randomQuadratic}, true, false},
		{"throughput", 0, makers{randomLinear}, false, false},
		{"linear", 1, makers{randomLinear}, true, false},
		{"linear-wide", 6, makers{randomLinear}, true, false},
		{"all", 1, all, true, false},
		{"all-wide", 6, all, true, false},
	}
}()

// problem draws a problem with up to the given numbers of links and flows.
func (m mix) problem(seed uint64, links, flows int) Problem {
	r := rand.New(rand.NewPCG(seed, 1))
	spread := func() float64 {
		v := math.Pow(10, m.decades*(r.Float64()-0.5))
		if m.tied {
			return roundNumber(v)
		}
		return v
	}
	p := Problem{Capacities: make([]float64, 1+r.IntN(links)), Flows: make([]Flow, 1+r.IntN(flows))}
	for l := range p.Capacities {
		p.Capacities[l] = 100 * spread()
	}
	room := append([]float64(nil), p.Capacities...)
	for i := range p.Flows {
		f := &p.Flows[i]
		f.Path = r.Perm(len(room))[:1+r.IntN(min(5, len(room)))]
		f.Weight = spread()
		f.Utility = m.utilities[r.IntN(len(m.utilities))](r)
		if !m.bounds {
			continue
		}
		if r.IntN(8) == 0 {
			for range f.Path {
				f.Shares = append(f.Shares, 1/float64(1+r.IntN(4)))
			}
		}
		free := leastRoom(f, room)
		switch r.IntN(12) {
		case 0, 1:
			f.Min = 0.6 * free * r.Float64()
		case 2, 3:
			f.Max = free * math.Pow(0.01, r.Float64())
		case 4:
			f.Min = 0.3 * free * r.Float64()
			f.Max = f.Min * (1 + 2*r.Float64())
		case 5:
			f.Min = 0.3 * free * r.Float64()
			f.Max = f.Min
		case 6:
			f.Path, f.Shares, f.Max = nil, nil, free
		}
		take(f, room)
	}
	if m.bounds && r.IntN(4) == 0 {
		fillWithMinimums(&p, room, r.IntN(len(room)))
	}
	return p
}

// roundNumber is a number near v that is 1, 2 or 5 times a power of ten.
func roundNumber(v float64) float64 {
	thirds := math.Round(3 * math.Log10(v))
	decade := math.Floor(thirds / 3)
	return []float64{1, 2, 5}[int(thirds-3*decade)] * math.Pow(10, decade)
}

// mixedProblem draws a family too: its utilities and their proportions, its spread,
// its unit of rate, and whether it has bounds and ties.
func mixedProblem(seed uint64) Problem {
	r := rand.New(rand.NewPCG(seed, 2))
	m := mix{decades: []float64{0.5, 1, 3, 6}[r.IntN(4)], bounds: r.IntN(2) == 0, tied: r.IntN(4) > 0}
	for _, utility := range []func(*rand.Rand) Utility{randomLog, randomAlpha, randomQuadratic, randomLinear} {
		m.utilities = append(m.utilities, slices.Repeat([]func(*rand.Rand) Utility{utility}, r.IntN(3))...)
	}
	m.utilities = append(m.utilities, randomAlpha, randomLinear)
	p := m.problem(seed, 30, 60)
	// A power of two keeps the minimums that fill a link exact.
	unit := math.Ldexp(1, r.IntN(11)-4)
	for l := range p.Capacities {
		p.Capacities[l] *= unit
	}
	for i := range p.Flows {
		p.Flows[i].Min *= unit
		p.Flows[i].Max *= unit
	}
	return p
}

// fillWithMinimums shrinks a link to the sum of its flows' minimums, after
// giving a small one to most of the flows that have none and need one.
func fillWithMinimums(p *Problem, room []float64, link int) {
	var reserved float64
	for i := range p.Flows {
		f := &p.Flows[i]
		for k, l := range f.Path {
			if l != link {
				continue
			}
			if needsRate := f.Utility.family != quadratic && f.Utility.alpha() >= 1; f.Min == 0 && needsRate && i%4 != 0 {
				f.Min = min(upperBound(f.Max), leastRoom(f, room)/100)
				take(f, room)
			}
			reserved += f.share(k) * f.Min
		}
	}
	if reserved > 0 {
		p.Capacities[link] = reserved
	}
}

func leastRoom(f *Flow, room []float64) float64 {
	free := math.Inf(1)
	for _, l := range f.Path {
		free = min(free, room[l])
	}
	return free
}

func take(f *Flow, room []float64) {
	for k, l := range f.Path {
		room[l] -= f.share(k) * f.Min
	}
}
