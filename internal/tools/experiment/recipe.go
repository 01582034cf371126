package experiment

import (
	"math/rand/v2"

	"github.com/fairway-net/fairway/solver"
)

// The paper's m, n and σ, and the range of its aᵢ.
const (
	links, flows  = 40, 100
	sigma         = 0.001
	leastA, mostA = 1, 50
)

// variant is a recipe, by the chance that a given flow crosses a given link.
type variant struct {
	name    string
	density float64
}

// At the paper's density about four flows cross a link at all, and they rarely
// meet. At the other, a flow has about four links and a link ten flows.
var variants = []variant{{"paper", 0.001}, {"dense", 0.1}}

// problem draws an instance: b uniform in (0, n], and uᵢ(x) = aᵢx − σn·x²/2. The
// variants of one seed have the same capacities and utilities.
func (v variant) problem(seed uint64) solver.Problem {
	r := rand.New(rand.NewPCG(seed, 1))
	p := solver.Problem{Capacities: make([]float64, links), Flows: make([]solver.Flow, flows)}
	for l := range p.Capacities {
		p.Capacities[l] = flows * (1 - r.Float64())
	}
	for i := range p.Flows {
		f := &p.Flows[i]
		f.Utility = solver.Quadratic(leastA+(mostA-leastA)*r.Float64(), sigma*flows)
		for l := range links {
			if r.Float64() < v.density {
				f.Path = append(f.Path, l)
			}
		}
	}
	return p
}
