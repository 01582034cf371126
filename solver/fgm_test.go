package solver

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func constantsOf(t *testing.T, p Problem, opts Options) FGMConstants {
	t.Helper()
	c, err := NewFGMConstants(p, opts)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func newFGMCluster(t *testing.T, p Problem, nodes int, opts Options, prices []float64) *cluster {
	t.Helper()
	if prices == nil {
		prices = make([]float64, len(p.Capacities))
	}
	constants := constantsOf(t, p, opts)
	links, err := NewFGMLinks(prices, constants)
	if err != nil {
		t.Fatal(err)
	}
	return newClusterOf(t, p, nodes, prices, func(p Problem) (FlowStepper, error) { return NewFGMFlows(p, constants) }, links)
}

// quadratics is a small problem in the paper's style, in which every flow has a
// link, and μ = c.
func quadratics(seed uint64, c float64) Problem {
	r := rand.New(rand.NewPCG(seed, 4))
	p := Problem{Capacities: make([]float64, 5), Flows: make([]Flow, 9)}
	for l := range p.Capacities {
		p.Capacities[l] = 10 + 90*r.Float64()
	}
	for i := range p.Flows {
		p.Flows[i] = Flow{Path: r.Perm(5)[:1+r.IntN(3)], Utility: Quadratic(1+49*r.Float64(), c)}
	}
	return p
}

func norm(v []float64) (n float64) {
	for _, x := range v {
		n = math.Hypot(n, x)
	}
	return n
}

// algorithm1 follows the printed lines, keeping every iterate. It returns λ after
// some rounds, and the average of the answers in them.
func algorithm1(p Problem, start []float64, lipschitz float64, rounds int) (prices, average []float64) {
	alpha := func(t int) float64 { return float64(t+1) / 2 }
	sumAlpha := func(t int) float64 { return float64((t+1)*(t+2)) / 4 }
	prices, average = slices.Clone(start), make([]float64, len(p.Flows))
	var loads [][]float64
	for t := range rounds {
		x := make([]float64, len(p.Flows))
		for i, f := range p.Flows {
			x[i] = max(0, f.Utility.a-pathPrice(f, prices)) / f.Utility.c
			average[i] += alpha(t) * x[i] / sumAlpha(rounds-1)
		}
		loads = append(loads, loadsOf(p, x))
		for j, b := range p.Capacities {
			y := max(0, prices[j]-(b-loads[t][j])/lipschitz)
			var sum float64
			for k := range t + 1 {
				sum += alpha(k) * (b - loads[k][j])
			}
			z, tau := max(0, start[j]-sum/lipschitz), alpha(t+1)/sumAlpha(t+1)
			prices[j] = tau*z + (1-tau)*y
		}
	}
	return prices, average
}

func TestFGMIsAlgorithm1(t *testing.T) {
	const mu = 0.1
	for seed := range uint64(10) {
		p, entries := quadratics(seed, mu), 0
		for _, f := range p.Flows {
			entries += len(f.Path)
		}
		start := []float64{0, 3, 0, 40, float64(seed)}
		for _, rounds := range []int{1, 2, 7, 200} {
			c := newFGMCluster(t, p, 2, Options{Lipschitz: NonZeros}, start)
			c.settle(c.rates, 0, rounds)
			var average []float64
			for i := range p.Flows {
				average = append(average, c.nodes[i%2].flows.(*fgmFlows).flows[i/2].answer)
			}
			prices, want := algorithm1(p, start, float64(entries)/mu, rounds)
			if worstError(c.prices(), prices) > 1e-8 || worstError(average, want) > 1e-8 {
				t.Errorf("seed %d, %d rounds: prices %v and rates %v, want %v and %v", seed, rounds, c.prices(), average, prices, want)
			}
		}
	}
}

// Inequalities (14) and (15), from which Theorem 4.1 follows, hold after every
// round. They fall as 1/N², which a method without acceleration cannot match.
func TestTheorem41StronglyConcave(t *testing.T) {
	for seed := range uint64(10) {
		for _, bound := range []Lipschitz{Eigenvalue, NonZeros} {
			p := quadratics(seed, 0.1)
			optimum := solve(t, p, Options{})
			opts := Options{Method: FGM, Lipschitz: bound, Tolerance: 1e-9, MaxIterations: 2000}
			l, radius := constantsOf(t, p, opts).L, norm(optimum.Prices)
			opts.Observe = func(r Result) {
				sumAlpha := float64(r.Iterations*(r.Iterations+1)) / 4
				if optimum.Utility-r.RawUtility > 26*l*radius*radius/sumAlpha || r.Overload > 6.5*l*radius/sumAlpha {
					t.Fatalf("seed %d, round %d: utility %g of %g, overload %g", seed, r.Iterations, r.RawUtility, optimum.Utility, r.Overload)
				}
			}
			solve(t, p, opts)
		}
	}
}

// Linear utilities, smoothed by no more than ε/2, are within ε after the rounds
// that the theorem's proof asks for: 104 L R²/((N+1)(N+2)) ≤ ε/2.
func TestTheorem41Smoothed(t *testing.T) {
	const smoothing = 0.01
	for seed := range uint64(10) {
		p := quadratics(seed, 0)
		optimum := solve(t, p, Options{})
		epsilon, radius := smoothing*optimum.Utility, norm(optimum.Prices)
		opts := Options{Method: FGM, Smoothing: smoothing, Tolerance: 1e-20}
		opts.MaxIterations = int(radius*math.Sqrt(208*constantsOf(t, p, opts).L/epsilon)) + 1
		r := solve(t, p, opts)
		if optimum.Utility-r.RawUtility > epsilon || r.Overload > epsilon/(4*radius) || r.Gap > smoothing {
			t.Errorf("seed %d, %d rounds: utility %g of %g, overload %g, gap %g", seed, r.Iterations, r.RawUtility, optimum.Utility, r.Overload, r.Gap)
		}
	}
}

func TestLipschitzConstants(t *testing.T) {
	// CCᵀ is [2 1; 1 2] beside an idle link, with eigenvalues 3, 1 and 0.
	u := Quadratic(10, 0.5)
	p := Problem{[]float64{5, 5, 5}, []Flow{{Path: []int{0, 1}, Utility: u}, {Path: []int{0}, Utility: u}, {Path: []int{1}, Utility: u}}}
	for bound, want := range map[Lipschitz]float64{Eigenvalue: 3 / 0.5, NonZeros: 4 / 0.5} {
		if l := constantsOf(t, p, Options{Lipschitz: bound}).L; l < want || l > want*1.002 {
			t.Errorf("bound %d: L is %g, want %g", bound, l, want)
		}
	}

	// No change of prices moves the loads by more than L times as much.
	r := rand.New(rand.NewPCG(5, 5))
	for _, m := range mixes {
		for seed := range uint64(20) {
			p := m.problem(seed, 4, 8)
			opts := Options{Smoothing: 0.1}
			c, l := newFGMCluster(t, p, 1, opts, nil), constantsOf(t, p, opts).L
			optimum := solve(t, p, Options{}).Prices
			for range 20 {
				moves, changes := make([]float64, len(optimum)), make([]float64, len(optimum))
				for _, sign := range []float64{1, -1} {
					for j, price := range optimum {
						c.quotes[j].Price = price * 2 * r.Float64()
						moves[j] += sign * c.quotes[j].Price
					}
					c.nodes[0].flows.Answer(c.quotes, c.demand)
					for j, d := range c.demand {
						changes[j] += sign * d.Load
					}
				}
				if norm(changes) > l*norm(moves)*(1+1e-6) {
					t.Fatalf("%s, seed %d: loads moved by %g for %g, with L = %g", m.name, seed, norm(changes), norm(moves), l)
				}
			}
		}
	}
}

func TestFGMRefusesMadeUpConstants(t *testing.T) {
	for _, c := range []FGMConstants{{}, {L: 1}, {L: math.Inf(1), Smoothing: 0.1}, {L: math.NaN(), Smoothing: 0.1}} {
		_, flowsErr := NewFGMFlows(chain(Log()), c)
		if _, linksErr := NewFGMLinks(nil, c); flowsErr == nil || linksErr == nil {
			t.Errorf("%+v: errors %v and %v", c, flowsErr, linksErr)
		}
	}
}

func TestFGMEveryRoundFits(t *testing.T) {
	for _, m := range mixes {
		for seed := range uint64(20) {
			p := m.problem(seed, 12, 30)
			c := newFGMCluster(t, p, 3, Options{}, nil)
			for round := range 40 {
				c.round()
				if err := checkFeasible(p, c.rates, 1e-12); err != nil {
					t.Fatalf("%s, seed %d, round %d: %v", m.name, seed, round, err)
				}
			}
		}
	}
}

func TestFGMColdStartOnTheLine(t *testing.T) {
	ref := referenceNamed(t, "line")
	rounds := newFGMCluster(t, ref.problem, 3, Options{}, nil).settle(ref.rates, 0.05, 2000)
	t.Logf("within 5%% from round %d", rounds)
	if rounds > 100 {
		t.Error("too slow")
	}
}

// rest runs until the residual has stayed below 1e-3 for a few rounds.
func (c *cluster) rest(limit int) (rounds int) {
	for quiet := 0; quiet < 3 && rounds < limit; rounds++ {
		quiet++
		if c.round() >= 1e-3 {
			quiet = 0
		}
	}
	return rounds
}

func TestFGMFollowsChangesWithStaggeredRestarts(t *testing.T) {
	p := chain(Log())
	p.Flows[5].Max = 0
	// The last link is left idle by the first change, and has a price to lose.
	changes := []func(){
		func() { p.Flows[5].Max = 0.01 },
		func() { p.Flows[4].Max = 2 },
		func() { p.Flows[4].Max = 0 },
		func() { p.Capacities[1] = 30 },
		func() { p.Flows[0].Min = 20 },
		func() { p.Capacities[1], p.Flows[0].Min, p.Flows[5].Max = 60, 0, 0 },
	}
	for _, lag := range []int{0, 1, 5} {
		c := newFGMCluster(t, p, 2, Options{}, nil)
		c.rest(5000)
		for n, change := range changes {
			change()
			copy(c.capacities, p.Capacities)
			for i, f := range p.Flows {
				c.setBounds(i, f.Min, f.Max)
			}
			constants, p0, p1 := constantsOf(t, p, Options{}), shareOf(p, 0, 2), shareOf(p, 1, 2)
			for _, restart := range []func() error{
				func() (err error) { c.nodes[0].flows, err = NewFGMFlows(p0, constants); return err },
				func() (err error) { c.links, err = NewFGMLinks(c.prices(), constants); return err },
				func() (err error) { c.nodes[1].flows, err = NewFGMFlows(p1, constants); return err },
			} {
				if err := restart(); err != nil {
					t.Fatal(err)
				}
				c.settle(c.rates, 0, lag)
			}
			rounds := c.rest(5000)
			e := worstError(c.rates, solve(t, p, Options{}).Rates)
			t.Logf("lag %d, change %d: at rest after %d rounds, off by %.2g", lag, n, rounds, e)
			if rounds > 1500 || e > 0.01 {
				t.Error("too slow or too far")
			}
		}
	}
}

func TestFGMNodeJoinsLateWithNoRestart(t *testing.T) {
	p := chain(Log())
	c := newFGMCluster(t, p, 2, Options{}, nil)
	late := c.nodes[1]
	c.nodes[1].flows = newFGMFlows(Problem{Capacities: p.Capacities}, 1)
	c.settle(c.rates, 0, 200)
	c.nodes[1] = late
	rounds := c.settle(solve(t, p, Options{}).Rates, 0.05, 5000)
	t.Logf("within 5%% from round %d", rounds)
	if rounds > 1500 {
		t.Error("too slow")
	}
}
