package solver

import (
	"context"
	"errors"
	"flag"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
)

var seeds = flag.Uint64("seeds", 300, "random problems of each mix to solve")

func solve(t *testing.T, p Problem, opts Options) Result {
	t.Helper()
	r, err := Solve(t.Context(), p, opts)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// worstError is the largest relative error of a rate. A rate that should be
// zero is compared with one bit a second.
func worstError(rates, want []float64) (worst float64) {
	for i, x := range rates {
		worst = max(worst, math.Abs(x-want[i])/max(want[i], 1e-6))
	}
	return worst
}

func TestSolveMatchesReferences(t *testing.T) {
	for _, ref := range references(t) {
		t.Run(ref.name, func(t *testing.T) {
			r := solve(t, ref.problem, Options{})
			if r.Status != Converged || r.Gap > defaultTolerance {
				t.Errorf("%v with gap %g", r.Status, r.Gap)
			}
			if e := worstError(r.Rates, ref.rates); e > 1e-5 {
				t.Errorf("a rate is off by %g", e)
			}
			if math.Abs(r.Utility/ref.utility-1) > 1e-7 {
				t.Errorf("utility is %v, want %v", r.Utility, ref.utility)
			}
			if err := checkOptimal(ref.problem, r); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestSolveRandomProblems(t *testing.T) {
	for _, m := range mixes {
		t.Run(m.name, func(t *testing.T) {
			for seed := range *seeds {
				links, flows := 12, 30
				if seed%50 == 0 {
					links, flows = 40, 120
				}
				p := m.problem(seed, links, flows)
				r := solve(t, p, Options{})
				if r.Status != Converged {
					t.Errorf("seed %d: %v with gap %g", seed, r.Status, r.Gap)
				} else if err := checkOptimal(p, r); err != nil {
					t.Errorf("seed %d: %v", seed, err)
				}
			}
		})
	}
}

func TestSolveClosedForms(t *testing.T) {
	on := []int{0}
	for _, c := range []struct {
		name       string
		capacities []float64
		flows      []Flow
		want       []float64
	}{
		{"nothing", nil, nil, nil},
		{"no flows", []float64{1}, nil, nil},
		{"no links", nil, []Flow{{Max: 7}, {Utility: Quadratic(30, 0.1)}}, []float64{7, 300}},
		{"alone", []float64{10}, []Flow{{Path: on}}, []float64{10}},
		{"weights at any alpha", []float64{40},
			[]Flow{{Path: on, Utility: AlphaFair(8)}, {Path: on, Weight: 3, Utility: AlphaFair(8)}}, []float64{10, 30}},
		{"shares", []float64{10, 100},
			[]Flow{{Path: []int{0, 1}, Shares: []float64{0.25, 0.75}}, {Path: on}}, []float64{20, 5}},
		{"bounds", []float64{100},
			[]Flow{{Path: on, Min: 50}, {Path: on, Max: 5}, {Path: on, Min: 9, Max: 9}, {Path: on}}, []float64{50, 5, 9, 36}},
		{"satiated", []float64{100},
			[]Flow{{Path: on, Utility: Quadratic(2, 1)}, {Path: on, Min: 5, Utility: Quadratic(2, 1)}}, []float64{2, 5}},
		{"linear sets the price", []float64{100},
			[]Flow{{Path: on, Utility: Linear()}, {Path: on, Weight: 20}}, []float64{80, 20}},
		{"linear near tie", []float64{100},
			[]Flow{{Path: on, Min: 1, Utility: Linear()}, {Path: on, Weight: 1 + 1e-6, Utility: Linear()}}, []float64{1, 99}},
		{"minimums fill a link", []float64{100},
			[]Flow{{Path: on, Min: 30}, {Path: on, Min: 70}, {Path: on, Utility: Linear()}, {Path: on, Utility: AlphaFair(0.9)}},
			[]float64{30, 70, 0, 0}},
		{"minimums round up", []float64{0.3}, []Flow{{Path: on, Min: 0.1}, {Path: on, Min: 0.2}}, []float64{0.1, 0.2}},
		{"small flows beside a large one", []float64{1e6, 1e6},
			[]Flow{{Path: []int{0, 1}, Weight: 1e6 - 2}, {Path: on, Weight: 1.5}, {Path: []int{1}, Weight: 0.5}},
			[]float64{1e6 - 2, 2, 2}},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := Problem{c.capacities, c.flows}
			r := solve(t, p, Options{})
			if r.Status != Converged || len(r.Rates) != len(c.want) || worstError(r.Rates, c.want) > 1e-3 {
				t.Errorf("%v at %v, want %v", r.Status, r.Rates, c.want)
			}
			if err := checkOptimal(p, r); err != nil {
				t.Error(err)
			}
		})
	}
}

// Stopping early gives gaps large enough for the plain formula to be precise.
func TestResultDescribesItself(t *testing.T) {
	for _, m := range mixes {
		for seed := range uint64(30) {
			if m.decades > 1 {
				continue
			}
			p := m.problem(seed, 8, 16)
			r := solve(t, p, Options{MaxIterations: 1 + int(seed%6)})
			if err := checkFeasible(p, r.Rates, 0); err != nil {
				t.Errorf("%s, seed %d: %v", m.name, seed, err)
			}
			if !slices.Equal(r.Loads, loadsOf(p, r.Rates)) {
				t.Errorf("%s, seed %d: loads are not those of the rates", m.name, seed)
			}
			reserved, _ := reserve(p)
			if slices.ContainsFunc(p.Flows, func(f Flow) bool { return reserved.starves(&f) }) {
				continue // plainGap does not know the bound that holds such a flow at zero.
			}
			utility, gap := plainGap(p, r)
			if math.Abs(r.Utility-utility) > 1e-9*math.Abs(utility) || math.Abs(r.Gap-gap) > 1e-9*(1+gap) {
				t.Errorf("%s, seed %d: utility %g and gap %g, want %g and %g", m.name, seed, r.Utility, r.Gap, utility, gap)
			}
		}
	}
}

func TestFlowsThatMinimumsStarveGetNothing(t *testing.T) {
	p := Problem{[]float64{100, 50}, []Flow{
		{Path: []int{0}, Min: 100}, {Path: []int{0, 1}}, {Path: []int{0}, Utility: AlphaFair(2)}, {Path: []int{1}},
	}}
	for _, method := range []Method{Scaled, FGM, Mirror} {
		r := solve(t, p, Options{Method: method})
		if r.Status != Converged || worstError(r.Rates, []float64{100, 0, 0, 50}) > 1e-9 || math.Abs(r.Utility-math.Log(100*50)) > 1e-9 {
			t.Errorf("%s: %v at %v, with utility %g", method, r.Status, r.Rates, r.Utility)
		}
	}
}

// Rounding takes the sum of these minimums above the capacity for some counts,
// and below it for others.
func TestManyMinimumsFillALink(t *testing.T) {
	for _, n := range []int{10_000, 30_000, 100_000} {
		p := Problem{[]float64{float64(n) / 10}, slices.Repeat([]Flow{{Path: []int{0}, Min: 0.1}}, n+1)}
		p.Flows[n].Min = 0
		r := solve(t, p, Options{})
		if r.Status != Converged || r.Rates[n] != 0 || math.Abs(r.Rates[0]-0.1) > 1e-11 || r.Loads[0] > p.Capacities[0] {
			t.Errorf("%d flows: %v at %g and %g, with load %v", n, r.Status, r.Rates[0], r.Rates[n], r.Loads)
		}
	}
}

func TestSolveSaysWhyItStopped(t *testing.T) {
	p := recipe(100)
	if r := solve(t, p, Options{MaxIterations: 3}); r.Status != IterationLimit || r.Iterations != 3 || r.Gap <= defaultTolerance {
		t.Errorf("%v after %d rounds with gap %g, want the limit after 3", r.Status, r.Iterations, r.Gap)
	}

	if r := solve(t, p, Options{Tolerance: 1e-30}); r.Status != PrecisionLimit || r.Gap > 1e-12 {
		t.Errorf("%v with gap %g, want the precision limit", r.Status, r.Gap)
	}

	loose, tight := solve(t, p, Options{Tolerance: 1e-3}), solve(t, p, Options{Tolerance: 1e-11})
	if loose.Status != Converged || loose.Gap > 1e-3 || tight.Status != Converged || tight.Gap > 1e-11 || loose.Iterations >= tight.Iterations {
		t.Errorf("gap %g after %d rounds, and %g after %d", loose.Gap, loose.Iterations, tight.Gap, tight.Iterations)
	}

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r, err := Solve(ctx, p, Options{Observe: func(r Result) {
		if r.Iterations == 2 {
			cancel()
		}
	}})
	if !errors.Is(err, context.Canceled) || r.Status != Interrupted || r.Iterations != 3 {
		t.Errorf("%v after %d rounds with error %v, want interrupted after 3", r.Status, r.Iterations, err)
	}
	if err := checkFeasible(p, r.Rates, 0); err != nil {
		t.Error(err)
	}
}

func TestObserverSeesEveryRoundAndChangesNothing(t *testing.T) {
	p := recipe(100)
	var statuses []Status
	watched := solve(t, p, Options{Tolerance: 1e-5, Observe: func(r Result) { statuses = append(statuses, r.Status) }})
	if want := append(make([]Status, watched.Iterations-1), Converged); !slices.Equal(statuses, want) {
		t.Errorf("saw %v, want %v", statuses, want)
	}
	if !reflect.DeepEqual(watched, solve(t, p, Options{Tolerance: 1e-5})) {
		t.Error("observing changed the result")
	}
}

func TestSolveIsTheSteppersOnAnyNumberOfCores(t *testing.T) {
	p := recipe(10_000)
	p.Flows[0].Shares = slices.Repeat([]float64{0.5}, len(p.Flows[0].Path))
	p.Flows[1].Min, p.Flows[2].Utility = 0.01, Linear()
	const rounds = 8
	c := newCluster(t, p, 1, nil)
	for range rounds {
		c.round()
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	var first Result
	for cores := 1; cores <= 4; cores++ {
		runtime.GOMAXPROCS(cores)
		r := solve(t, p, Options{MaxIterations: rounds})
		if cores == 1 {
			first = r
		}
		if !reflect.DeepEqual(r, first) {
			t.Errorf("the result on %d cores differs from that on one", cores)
		}
	}
	if !slices.Equal(first.Prices, c.prices()) || worstError(first.Rates, c.rates) > 1e-12 {
		t.Error("Solve differs from the steppers")
	}
	if err := checkFeasible(p, first.Rates, 0); err != nil {
		t.Error(err)
	}
}

func TestRoundsDoNotAllocate(t *testing.T) {
	p := recipe(6000)
	net := newScaledSolver(p, reservation{})
	defer net.pool.close()
	certifier := newCertifier(&net.flows.flowSet, net.capacities, net.quotes, reservation{}, net.pool)
	c := newCluster(t, p, 1, nil)
	var r Result
	if n := testing.AllocsPerRun(3, func() {
		net.round()
		certifier.certify(&r)
		c.round()
	}); n != 0 {
		t.Errorf("%v allocations a round", n)
	}
}

func TestSolveRefusesBadInput(t *testing.T) {
	on := []int{0}
	for want, f := range map[string]Flow{
		"unbounded":         {},
		"link 2, but":       {Path: []int{2}},
		"link -1, but":      {Path: []int{-1}},
		"link 0 twice":      {Path: []int{0, 1, 0}},
		"weight is -1":      {Path: on, Weight: -1},
		"weight is NaN":     {Path: on, Weight: math.NaN()},
		"min is -1":         {Path: on, Min: -1},
		"max is NaN":        {Path: on, Max: math.NaN()},
		"above max":         {Path: on, Min: 2, Max: 1},
		"2 shares":          {Path: on, Shares: []float64{1, 1}},
		"share is 1.5":      {Path: on, Shares: []float64{1.5}},
		"share is 0":        {Path: on, Shares: []float64{0}},
		"alpha is 0":        {Path: on, Utility: AlphaFair(0)},
		"utility's a is 0":  {Path: on, Utility: Quadratic(0, 1)},
		"utility's c is -1": {Path: on, Utility: Quadratic(1, -1)},
	} {
		_, err := Solve(t.Context(), Problem{[]float64{10, 10}, []Flow{{Path: []int{1}, Min: 10}, f}}, Options{})
		fault, ok := errors.AsType[*FlowError](err)
		if !ok || fault.Flow != 1 || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a fault in flow 1 that says %q", err, want)
		}
	}
	for want, b := range map[string]float64{"capacity is 0": 0, "capacity is +Inf": math.Inf(1), "add up to 10 ": 9} {
		_, err := Solve(t.Context(), Problem{[]float64{10, b}, []Flow{{Path: []int{1}, Min: 10}}}, Options{})
		if fault, ok := errors.AsType[*LinkError](err); !ok || fault.Link != 1 || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a fault in link 1 that says %q", err, want)
		}
	}
	for want, opts := range map[string]Options{
		"method": {Method: "newton"}, "tolerance": {Tolerance: -1}, "limit": {MaxIterations: -1},
		"Lipschitz": {Lipschitz: 9}, "smoothing": {Smoothing: math.NaN()}, "step": {Step: 9}, "epsilon": {Epsilon: -1},
	} {
		if _, err := Solve(t.Context(), Problem{}, opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about the %s", err, want)
		}
	}
}
