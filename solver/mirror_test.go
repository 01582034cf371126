package solver

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func centreOf(t *testing.T, p Problem, opts Options) *Centre {
	t.Helper()
	c, err := NewCentre(p, opts)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func takeSteps(c *Centre, p Problem, steps int) {
	for range steps {
		if order, ok := c.Next(); ok {
			c.Apply(order.Reply(p.Flows[order.Flow]))
		}
	}
}

func currentRates(c *Centre) []float64 {
	rates := make([]float64, len(c.flows))
	for i, v := range c.flows {
		if !v.inactive {
			rates[i] = v.rate
		}
	}
	return rates
}

func averagesOf(c *Centre) (rates, prices []float64) {
	for i := range c.flows {
		rates = append(rates, c.Rate(i))
	}
	for l := range c.links {
		prices = append(prices, c.Price(l))
	}
	return rates, prices
}

func newMirrorCluster(t *testing.T, p Problem, nodes int, rate func(flow int) float64) *cluster {
	t.Helper()
	m, built := len(p.Capacities), 0
	return newClusterOf(t, p, nodes, make([]float64, m), func(p Problem) (FlowStepper, error) {
		node := built
		built++
		return NewMirrorFlows(p, func(flow int) float64 { return rate(node + flow*nodes) })
	}, NewMirrorLinks(m))
}

// Each step is checked against the corrected lines of Algorithm 2, given only
// the centre's choice of flow.
func TestFixedStepsAreAlgorithm2(t *testing.T) {
	const epsilon, steps = 0.5, 20_000
	p := quadratics(1, 0.1)
	n, m := float64(len(p.Flows)), len(p.Capacities)
	crossing := loadsOf(p, slices.Repeat([]float64{1}, len(p.Flows)))
	var steepest float64
	for _, f := range p.Flows {
		steepest = max(steepest, f.Utility.a)
	}
	c := centreOf(t, p, Options{Step: FixedStep, Epsilon: epsilon})
	sums, draws, blamed := make([]float64, len(p.Flows)), make([]float64, len(p.Flows)), make([]float64, m)
	var productive float64
	for step := range steps {
		x := currentRates(c)
		excess := loadsOf(p, x)
		for j, b := range p.Capacities {
			excess[j] -= b
		}
		order, _ := c.Next()
		i, f := order.Flow, p.Flows[order.Flow]
		var want float64
		if j := slices.Index(excess, slices.Max(excess)); excess[j] <= epsilon {
			_, du := plainUtility(f)
			want = x[i] + epsilon*n/(steepest*steepest)*du(x[i])
			productive++
			draws[i]++
			for k := range sums {
				sums[k] += x[k]
			}
		} else {
			if !slices.Contains(f.Path, j) {
				t.Fatalf("step %d: flow %d is not on link %d", step, i, j)
			}
			want = max(0, x[i]-epsilon*crossing[j]/slices.Max(crossing))
			blamed[j]++
		}
		c.Apply(order.Reply(f))
		if math.Abs(c.flows[i].rate-want) > 1e-9 {
			t.Fatalf("step %d: rate %g, want %g", step, c.flows[i].rate, want)
		}
	}
	for i := range sums {
		sums[i] /= productive
		if math.Abs(draws[i]*n/productive-1) > 0.2 {
			t.Errorf("flow %d had %g of %g utility steps", i, draws[i], productive)
		}
	}
	for j := range blamed {
		blamed[j] *= steepest * steepest / slices.Max(crossing) / productive
	}
	if rates, prices := averagesOf(c); worstError(rates, sums) > 1e-9 || worstError(prices, blamed) > 1e-9 || norm(blamed) == 0 {
		t.Errorf("rates %v and prices %v, want %v and %v", rates, prices, sums, blamed)
	}
}

// theoremGap is the mean of φ(λ̂) − U(x̂) after the steps that Theorem 5.1 asks
// for, on a problem whose utilities are at most 2 steep.
func theoremGap(t *testing.T, p Problem, step Step, epsilon float64) (mean float64) {
	t.Helper()
	const seeds = 3
	n, optimum := float64(len(p.Flows)), solve(t, p, Options{})
	for seed := range uint64(seeds) {
		c := centreOf(t, p, Options{Step: step, Epsilon: epsilon, Seed: seed})
		way := currentRates(c)
		for i, x := range optimum.Rates {
			way[i] -= x
		}
		row := slices.Max(loadsOf(p, slices.Repeat([]float64{1}, len(way))))
		takeSteps(c, p, int(math.Ceil(72*max(2*2, row)*math.Pow(n*norm(way)/epsilon, 2))))
		rates, prices := averagesOf(c)
		for l, load := range loadsOf(p, rates) {
			mean += prices[l] * p.Capacities[l] / seeds
			if load > p.Capacities[l]+epsilon {
				t.Errorf("seed %d: link %d carries %g of %g", seed, l, load, p.Capacities[l])
			}
		}
		for i, f := range p.Flows {
			u, _ := plainUtility(f)
			price := pathPrice(f, prices)
			best := max(0, f.Utility.a-price) / f.Utility.c
			mean += (u(best) - price*best - u(rates[i])) / seeds
		}
	}
	return mean
}

func TestTheorem51(t *testing.T) {
	const epsilon = 0.05
	p := Problem{[]float64{1, 0.6}, []Flow{
		{Path: []int{0, 1}, Utility: Quadratic(2, 1)},
		{Path: []int{0}, Utility: Quadratic(1.5, 1)},
		{Path: []int{1}, Utility: Quadratic(1, 1)},
	}}
	gap := theoremGap(t, p, ProvenStep, epsilon)
	t.Logf("gap %g for ε = %g", gap, epsilon)
	if gap > epsilon {
		t.Error("the theorem's bound is exceeded")
	}
}

// This is the evidence that the printed steps lack a factor of 1/n².
func TestTheorem51NeedsShorterStepsThanPrinted(t *testing.T) {
	const epsilon = 0.05
	p := Problem{Capacities: []float64{1}}
	for i := range 12 {
		p.Flows = append(p.Flows, Flow{Path: []int{0}, Utility: Quadratic(2-0.02*float64(i), 4)})
	}
	proven, printed := theoremGap(t, p, ProvenStep, epsilon), theoremGap(t, p, FixedStep, epsilon)
	t.Logf("gaps %g and, as printed, %g for ε = %g", proven, printed, epsilon)
	if proven > epsilon || printed <= epsilon {
		t.Error("want only the first within ε")
	}
}

func TestFixedStepsNeedABoundedGradient(t *testing.T) {
	p := Problem{[]float64{10}, []Flow{{Path: []int{0}, Min: 1}, {Path: []int{0}}}}
	opts := Options{Method: Mirror, Step: FixedStep}
	_, err := Solve(t.Context(), p, opts)
	if fault, ok := errors.AsType[*FlowError](err); !ok || fault.Flow != 1 {
		t.Errorf("got %v, want a fault in flow 1", err)
	}
	p.Flows[1].Min = 1
	if r := solve(t, p, opts); r.Status != Converged || worstError(r.Rates, []float64{5, 5}) > 0.05 {
		t.Errorf("%v at %v", r.Status, r.Rates)
	}
}

func TestCentreAgreesWithRecomputation(t *testing.T) {
	r := rand.New(rand.NewPCG(6, 6))
	for seed := range uint64(40) {
		p := mixes[len(mixes)-2].problem(seed, 9, 20)
		c := centreOf(t, p, Options{Seed: seed})
		sums, total := make([]float64, len(p.Flows)), 0.0
		for step := range 2000 {
			i, l := r.IntN(len(p.Flows)), r.IntN(len(p.Capacities))
			switch r.IntN(300) {
			case 0:
				p.Capacities[l] *= 0.5 + r.Float64()
				c.SetCapacity(l, p.Capacities[l])
			case 1:
				p.Flows[i].Max = 30 * r.Float64()
			case 2:
				c.SetActive(i, c.flows[i].inactive)
				clear(sums)
				total = 0
			}
			order, ok := c.Next()
			if !ok {
				continue
			}
			x, minimums := currentRates(c), make([]float64, len(p.Flows))
			for i, v := range c.flows {
				minimums[i] = min(v.lo, x[i])
			}
			excess, reserved := loadsOf(p, x), loadsOf(p, minimums)
			for l, b := range p.Capacities {
				if math.Abs(c.links[l].load-excess[l]) > 1e-9 {
					t.Fatalf("seed %d, step %d: link %d has load %g, want %g", seed, step, l, c.links[l].load, excess[l])
				}
				excess[l] = max(0, excess[l]-max(b, reserved[l]*(1+fullLinkTolerance)))
			}
			var pursued float64
			if c.violatedLink != noLink {
				pursued = excess[c.violatedLink]
			} else {
				total += c.pointWeight
				for i := range sums {
					sums[i] += c.pointWeight * x[i]
				}
			}
			if pursued < slices.Max(excess)-1e-9 || c.flows[order.Flow].inactive {
				t.Fatalf("seed %d, step %d: %+v for link %d, with overloads %v", seed, step, order, c.violatedLink, excess)
			}
			c.Apply(order.Reply(p.Flows[order.Flow]))
			for i, sum := range sums {
				if total > 0 && math.Abs(c.Rate(i)-sum/total) > 1e-9 {
					t.Fatalf("seed %d, step %d: flow %d averages %g, want %g", seed, step, i, c.Rate(i), sum/total)
				}
			}
		}
	}
}

func TestLostAndRepeatedMessagesChangeNothing(t *testing.T) {
	p := chain(Log())
	calm, rough := centreOf(t, p, Options{}), centreOf(t, p, Options{})
	takeSteps(calm, p, 500)
	var last Reply
	for range 500 {
		lost, _ := rough.Next()
		if rough.Apply(last) {
			t.Fatal("a late reply was applied")
		}
		order, _ := rough.Next()
		last = order.Reply(p.Flows[order.Flow])
		if order != lost || !rough.Apply(last) || rough.Apply(last) {
			t.Fatalf("%+v, repeated as %+v, was not applied exactly once", lost, order)
		}
	}
	if !slices.Equal(currentRates(calm), currentRates(rough)) {
		t.Error("the runs differ")
	}
	order, _ := rough.Next()
	rough.Restart()
	if rough.Apply(order.Reply(p.Flows[order.Flow])) {
		t.Error("a reply to a withdrawn order was applied")
	}
}

// stepsToStayWithin is the step from which the fitted averages stay within 10%.
func stepsToStayWithin(t *testing.T, c *Centre, p Problem, want []float64) (settled int) {
	t.Helper()
	const stride, steps = 50, 6000
	fit := newMirrorCluster(t, p, 2, c.Rate)
	for step := stride; step <= steps; step += stride {
		takeSteps(c, p, stride)
		fit.round()
		if !(worstError(fit.rates, want) <= 0.1) {
			settled = step
		}
	}
	return settled + stride
}

func TestMirrorOnTheLine(t *testing.T) {
	ref := referenceNamed(t, "line")
	var cold, warm int
	for seed := range uint64(100) {
		c := centreOf(t, ref.problem, Options{Seed: seed})
		cold = max(cold, stepsToStayWithin(t, c, ref.problem, ref.rates))

		quiet := Problem{ref.problem.Capacities, slices.Clone(ref.problem.Flows)}
		quiet.Flows[seed%5].Max, quiet.Flows[seed/5%5].Max = 0.01, 0.01
		c.Restart()
		takeSteps(c, quiet, 3000)
		c.Restart()
		warm = max(warm, stepsToStayWithin(t, c, ref.problem, ref.rates))
	}
	t.Logf("within 10%% after at most %d steps, and %d after a restart", cold, warm)
	if cold > 1000 || warm > 3000 {
		t.Error("too slow")
	}
}

func TestCentreSettlesAfterEachChange(t *testing.T) {
	p := chain(Log())
	c := centreOf(t, p, Options{})
	resize := func(b float64) { p.Capacities[1] = b; c.SetCapacity(1, b) }
	for n, change := range []func(){
		func() {},
		func() { resize(3) },
		func() { resize(60) },
		func() { p.Flows[5].Max = 0 },
		func() { p.Flows[0].Min = 45 },
		func() { c.SetActive(0, false) },
		func() { c.SetActive(0, true); p.Flows[0].Min = 0 },
	} {
		change()
		c.Restart()
		steps := 0
		for ; !c.Settled() && steps < 50_000; steps++ {
			takeSteps(c, p, 1)
		}
		rates, prices := averagesOf(c)
		live := p
		if c.flows[0].inactive {
			if rates[0] != 0 {
				t.Errorf("an inactive flow has rate %g", rates[0])
			}
			rates, live.Flows = rates[1:], p.Flows[1:]
		}
		want := solve(t, live, Options{})
		for l := range prices {
			prices[l] -= want.Prices[l]
		}
		e, priceError := worstError(rates, want.Rates), norm(prices)/norm(want.Prices)
		t.Logf("change %d: %d steps, rates off by %.2g and prices by %.2g", n, steps, e, priceError)
		if !c.Settled() || e > 0.05 || priceError > 0.05 {
			t.Error("too slow or too far")
		}
	}
	for i := range p.Flows {
		c.SetActive(i, false)
	}
	if _, ok := c.Next(); ok || !c.Settled() {
		t.Error("a centre with no flows has work to do")
	}
}

func TestCentreSurvivesMinimumsAboveCapacity(t *testing.T) {
	on := []int{0}
	p := Problem{[]float64{100, 10}, []Flow{{Path: on, Min: 40}, {Path: on, Min: 20}, {Path: on}, {Path: []int{1}}}}
	c := centreOf(t, p, Options{})
	c.SetCapacity(0, 50)
	takeSteps(c, p, 20_000)
	if rates, _ := averagesOf(c); rates[2] > 1e-3 || worstError(slices.Delete(rates, 2, 3), []float64{40, 20, 10}) > 0.05 {
		t.Errorf("rates %v, want the minimums, and the other link in use", currentRates(c))
	}
	c.SetCapacity(0, 100)
	c.Restart()
	if steps := stepsToStayWithin(t, c, p, []float64{40, 30, 30, 10}); steps > 5000 {
		t.Errorf("%d steps to recover", steps)
	}
}

func TestAnyOrderOrReplyIsSafe(t *testing.T) {
	r := rand.New(rand.NewPCG(7, 7))
	wild := func() float64 { return wildNumber(r) }
	for seed := range *seeds {
		p := wildProblem(r, seed)
		c, err := NewCentre(p, Options{Step: Step(seed % 3)})
		if errors.Is(err, errSteep) {
			c = centreOf(t, p, Options{})
		}
		for range 200 {
			if r.IntN(20) == 0 {
				c.SetCapacity(r.IntN(len(p.Capacities)), wild())
			}
			order, _ := c.Next()
			reply := Order{order.Serial, 0, wild(), wild(), wild()}.Reply(p.Flows[order.Flow])
			c.Apply(Reply{order.Serial, wild(), wild(), wild()})
			rates, prices := averagesOf(c)
			numbers := slices.Concat(rates, prices, []float64{order.Rate, order.Gain, order.Cut, reply.Rate, reply.Min, reply.Bound})
			if slices.ContainsFunc(numbers, func(v float64) bool { return !finiteNonNegative(v) }) {
				t.Fatalf("seed %d: %+v, %+v, rates %v, prices %v", seed, order, reply, rates, prices)
			}
		}
	}
}

func TestMirrorRatesAreFittedAndThenRest(t *testing.T) {
	p := Problem{[]float64{100}, []Flow{{Path: []int{0}, Min: 10}, {Path: []int{0}, Max: 150}}}
	asked := make([]float64, len(p.Flows))
	c := newMirrorCluster(t, p, 2, func(flow int) float64 { return asked[flow] })
	for _, test := range []struct{ asked, want []float64 }{
		{[]float64{40, 900}, []float64{25, 75}},
		{[]float64{20, 20}, []float64{40, 60}},
		{[]float64{0, 50}, []float64{10, 90}},
	} {
		copy(asked, test.asked)
		if first, second := c.round(), c.round(); first == 0 || second != 0 || worstError(c.rates, test.want) > 1e-9 {
			t.Errorf("%v: rates %v with residuals %g and %g, want %v", test.asked, c.rates, first, second, test.want)
		}
	}
}

func TestStepsDoNotAllocate(t *testing.T) {
	p := recipe(100)
	centre, fgm := centreOf(t, p, Options{}), newFGMCluster(t, p, 1, Options{}, nil)
	if n := testing.AllocsPerRun(3, func() {
		takeSteps(centre, p, 1000)
		fgm.round()
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestACentreGoesOnFromGivenRates(t *testing.T) {
	c, err := NewCentre(Problem{Capacities: []float64{10}, Flows: []Flow{{Path: []int{0}}, {Path: []int{0}, Max: 4}}}, Options{})
	if err != nil {
		t.Fatal(err)
	}
	c.SetRate(0, 9)
	c.SetRate(1, 50)
	c.Restart()
	if order, _ := c.Next(); c.Rate(0) != 9 || c.Rate(1) != 4 || order.Cut == 0 {
		t.Errorf("the rates are %v and %v, and the order for the overloaded link is %+v", c.Rate(0), c.Rate(1), order)
	}
}
