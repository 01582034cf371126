package solver

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// chain is three links in a row, and a fourth that only the last flow uses.
func chain(u Utility) Problem {
	return Problem{
		Capacities: []float64{100, 60, 80, 30},
		Flows: []Flow{
			{Path: []int{0, 1, 2}, Utility: u},
			{Path: []int{0}, Utility: u},
			{Path: []int{1}, Weight: 2, Utility: u},
			{Path: []int{2}, Utility: u},
			{Path: []int{0, 1}, Weight: 3, Utility: u},
			{Path: []int{2, 3}, Max: 0.01, Utility: u},
		},
	}
}

func TestColdStart(t *testing.T) {
	for _, ref := range references(t) {
		rounds := newCluster(t, ref.problem, 3, nil).settle(ref.rates, 0.01, 200)
		t.Logf("%s: within 1%% from round %d", ref.name, rounds)
		if rounds > 60 {
			t.Errorf("%s is too slow", ref.name)
		}
	}
}

func TestEveryRoundFits(t *testing.T) {
	for _, m := range mixes {
		for seed := range uint64(50) {
			p := m.problem(seed, 12, 30)
			c := newCluster(t, p, 3, nil)
			for round := range 40 {
				c.round()
				if err := checkFeasible(p, c.rates, 1e-12); err != nil {
					t.Fatalf("%s, seed %d, round %d: %v", m.name, seed, round, err)
				}
			}
		}
	}
}

func TestChangesSettleQuickly(t *testing.T) {
	changes := []struct {
		name  string
		apply func(p *Problem)
	}{
		{"cap a flow", func(p *Problem) { p.Flows[4].Max = 2 }},
		{"lift the cap", func(p *Problem) { p.Flows[4].Max = 0 }},
		{"shrink a link", func(p *Problem) { p.Capacities[1] = 3 }},
		{"restore the link", func(p *Problem) { p.Capacities[1] = 60 }},
		{"wake an idle link", func(p *Problem) { p.Flows[5].Max = 0 }},
		{"claim a min", func(p *Problem) { p.Flows[0].Min = 45 }},
		{"release the min", func(p *Problem) { p.Flows[0].Min = 0 }},
		{"all go quiet", func(p *Problem) {
			for i := range p.Flows {
				p.Flows[i].Max = 0.01
			}
		}},
		{"all wake", func(p *Problem) {
			for i := range p.Flows {
				p.Flows[i].Max = 0
			}
		}},
	}
	for _, alpha := range []float64{0.5, 1, 2} {
		p := chain(AlphaFair(alpha))
		c := newCluster(t, p, 2, nil)
		c.settle(c.rates, 0, 100)
		for _, change := range changes {
			change.apply(&p)
			copy(c.capacities, p.Capacities)
			for i, f := range p.Flows {
				c.setBounds(i, f.Min, f.Max)
			}
			rounds := c.settle(solve(t, p, Options{}).Rates, 0.05, 100)
			t.Logf("α = %g, %s: %d rounds", alpha, change.name, rounds)
			if residual := c.round(); rounds > 15 || residual > 1e-9 {
				t.Errorf("α = %g, %s: %d rounds, then residual %g", alpha, change.name, rounds, residual)
			}
		}
	}
}

func TestStartingPrices(t *testing.T) {
	p := chain(Log())
	optimum := solve(t, p, Options{})
	c := newCluster(t, p, 2, optimum.Prices)
	if residual := c.round(); residual > 1e-8 || c.settle(optimum.Rates, 1e-6, 20) != 1 {
		t.Errorf("a start at the optimum moved, with residual %g", residual)
	}
	for _, price := range []float64{1e-150, 1e-9, 1e9, 1e150, math.Inf(1), math.NaN(), -1} {
		c := newCluster(t, p, 2, slices.Repeat([]float64{price}, 4))
		for _, node := range c.nodes {
			for l := range node.heard {
				node.heard[l].Price = clamp(price, 0, math.MaxFloat64)
			}
		}
		if rounds := c.settle(optimum.Rates, 0.05, 100); rounds > 15 {
			t.Errorf("from a price of %g: %d rounds", price, rounds)
		}
	}
}

func TestStaleMessages(t *testing.T) {
	for _, ref := range references(t) {
		if len(ref.rates) > 2000 {
			continue
		}
		r := rand.New(rand.NewPCG(1, 1))
		c := newCluster(t, ref.problem, 5, nil)
		c.lost = func(int) bool { return r.Float64() < 0.05 }
		rounds := c.settle(ref.rates, 0.01, 400)
		t.Logf("%s: within 1%% from round %d", ref.name, rounds)
		if rounds > 150 {
			t.Errorf("%s is too slow with 5%% of messages stale", ref.name)
		}
	}
}

func TestOutageInMidFlight(t *testing.T) {
	for _, u := range []Utility{Log(), AlphaFair(4), Quadratic(30, 0.1)} {
		p := chain(u)
		want := solve(t, p, Options{}).Rates
		for before := range 6 {
			c := newCluster(t, p, 2, nil)
			c.settle(want, 0, before)
			c.lost = func(int) bool { return true }
			c.settle(want, 0, 10)
			c.lost = nil
			if rounds := c.settle(want, 0.01, 300); rounds > 100 {
				t.Errorf("utility %v, outage after round %d: %d rounds to recover", u, before, rounds)
			}
		}
	}
}

func TestLinkThatNeverQuotes(t *testing.T) {
	p := chain(Log())
	c := newCluster(t, p, 2, nil)
	c.lost = func(link int) bool { return link == 1 }
	for flow, fallback := range map[int]float64{0: 8, 2: 22, 4: 30} {
		p.Flows[flow].Max = fallback
		c.setBounds(flow, 0, fallback)
	}
	if rounds := c.settle(solve(t, p, Options{}).Rates, 0.01, 100); rounds > 15 {
		t.Errorf("%d rounds, ending at %v", rounds, c.rates)
	}
}

func TestMinimumsAboveCapacity(t *testing.T) {
	p := Problem{[]float64{100}, []Flow{{Path: []int{0}, Min: 40}, {Path: []int{0}, Min: 20}, {Path: []int{0}}}}
	c := newCluster(t, p, 1, nil)
	c.capacities[0] = 50
	c.settle(c.rates, 0, 1000)
	if residual := c.round(); residual > 1e-9 || worstError(c.rates, []float64{40, 20, 0}) > 1e-9 {
		t.Errorf("rates %v with residual %g, want the minimums at rest", c.rates, residual)
	}
	c.capacities[0] = 100
	if rounds := c.settle([]float64{40, 30, 30}, 0.05, 100); rounds > 15 {
		t.Errorf("%d rounds to recover", rounds)
	}
}

func TestResidualSeesLinearFlowsTrading(t *testing.T) {
	p := Problem{[]float64{100}, []Flow{
		{Path: []int{0}, Utility: Linear()},
		{Path: []int{0}, Weight: 1.05, Utility: Linear()},
	}}
	c := newCluster(t, p, 2, nil)
	for range 1000 {
		if c.round() < 1e-3 {
			break
		}
	}
	if c.rates[1] < 99 {
		t.Errorf("at rest with rates %v, want the second flow to have the link", c.rates)
	}
}

func TestAnswerAgainAfterSetBounds(t *testing.T) {
	p := chain(Log())
	quotes := []Quote{{Price: 0.02}, {Price: 0.1}, {}, {Price: 0.5}}
	answer := func(s FlowStepper) []Demand {
		out := make([]Demand, len(quotes))
		s.Answer(quotes, out)
		return out
	}
	changed := newCluster(t, p, 1, nil).nodes[0].flows
	answer(changed)
	changed.SetBounds(1, 9, 3)
	p.Flows[1].Min, p.Flows[1].Max = 3, 3
	if got, want := answer(changed), answer(newCluster(t, p, 1, nil).nodes[0].flows); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if price := changed.PathPrice(quotes, 4); math.Abs(price-0.12) > 1e-15 {
		t.Errorf("path price is %g, want 0.12", price)
	}
}

func allSane(values ...float64) bool {
	return !slices.ContainsFunc(values, func(v float64) bool { return !finiteNonNegative(v) })
}

// wildNumber is any number that a valid message may hold.
func wildNumber(r *rand.Rand) float64 {
	return []float64{
		0, 5e-324, 1, math.MaxFloat64, math.Pow(10, 600*r.Float64()-300), 100 * r.Float64(),
	}[r.IntN(6)]
}

// wildProblem is valid, and for an even seed has values at the limits.
func wildProblem(r *rand.Rand, seed uint64) Problem {
	extreme := func() float64 { return []float64{minValue, 0.5, 8, maxValue}[r.IntN(4)] }
	p := mixes[len(mixes)-1].problem(seed, 4, 10)
	if seed%2 == 0 {
		p.Capacities[0] = extreme()
		f := &p.Flows[0]
		f.Weight = extreme()
		f.Utility = []Utility{Log(), AlphaFair(extreme()), Linear(), Quadratic(extreme(), extreme())}[r.IntN(4)]
	}
	return p
}

func TestAnyValidMessageIsSafe(t *testing.T) {
	t.Run("scaled", func(t *testing.T) {
		sendWildMessages(t, func(p Problem) *cluster { return newCluster(t, p, 1, nil) })
	})
	t.Run("fgm", func(t *testing.T) {
		sendWildMessages(t, func(p Problem) *cluster { return newFGMCluster(t, p, 1, Options{}, nil) })
	})
	t.Run("mirror", func(t *testing.T) {
		r := rand.New(rand.NewPCG(5, 5))
		sendWildMessages(t, func(p Problem) *cluster {
			return newMirrorCluster(t, p, 1, func(int) float64 { return wildNumber(r) })
		})
	})
}

func sendWildMessages(t *testing.T, build func(Problem) *cluster) {
	t.Helper()
	r := rand.New(rand.NewPCG(3, 3))
	wild := func() float64 { return wildNumber(r) }
	for seed := range *seeds {
		p := wildProblem(r, seed)
		c := build(p)
		flows := c.nodes[0].flows
		for range 50 {
			for l := range c.quotes {
				c.quotes[l] = Quote{wild(), wild()}
			}
			i := r.IntN(len(p.Flows))
			f := &p.Flows[i]
			f.Max = wild()
			f.Min = min(wild(), upperBound(f.Max), maxValue)
			flows.SetBounds(i, f.Min, f.Max)

			flows.Answer(c.quotes, c.demand)
			flows.Rates(c.quotes, c.rates)
			for i, f := range p.Flows {
				if x := c.rates[i]; !finiteNonNegative(x) || x < f.Min || x > upperBound(f.Max) || !finiteNonNegative(flows.PathPrice(c.quotes, i)) {
					t.Fatalf("seed %d: %+v has rate %g at %v", seed, f, x, c.quotes)
				}
			}
			for l, d := range c.demand {
				if !allSane(d.Load, d.Reserved, d.Slope, d.Held, d.Drift, d.Average) {
					t.Fatalf("seed %d: demand %v at %v", seed, d, c.quotes)
				}
				// The sum of valid demands may overflow.
				c.demand[l] = Demand{wild(), wild(), wild(), wild(), wild(), wild()}.Add(Demand{wild(), wild(), wild(), wild(), wild(), wild()})
				c.capacities[l] = wild()
			}
			residual := c.links.Step(c.demand, c.capacities, c.quotes)
			for _, q := range c.quotes {
				if !allSane(q.Price, q.Scale) || q.Scale == 0 || !(residual >= 0 && residual <= 1) {
					t.Fatalf("seed %d: quote %v and residual %g for %v", seed, q, residual, c.demand)
				}
			}
		}
	}
}
