package solver

import (
	"math"
	"math/rand/v2"
)

// mix describes a family of random problems.
type mix struct {
	name string
	// decades is how many orders of magnitude weights and capacities span.
	decades   float64
	utilities []func(*rand.Rand) Utility
	// bounds adds minimums, maximums, shares and empty paths.
	bounds bool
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
		{"log", 1, makers{randomLog}, true},
		{"log-wide", 6, makers{randomLog}, true},
		{"alpha", 1, makers{randomAlpha}, true},
		{"alpha-wide", 6, makers{randomAlpha}, true},
		{"quadratic", 1, makers{randomQuadratic}, true},
		{"quadratic-wide", 6, makers{randomQuadratic}, true},
		{"throughput", 0, makers{randomLinear}, false},
		{"linear", 1, makers{randomLinear}, true},
		{"linear-wide", 6, makers{randomLinear}, true},
		{"all", 1, all, true},
		{"all-wide", 6, all, true},
	}
}()

// problem draws a problem with up to the given numbers of links and flows.
func (m mix) problem(seed uint64, links, flows int) Problem {
	r := rand.New(rand.NewPCG(seed, 1))
	spread := func() float64 { return math.Pow(10, m.decades*(r.Float64()-0.5)) }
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
