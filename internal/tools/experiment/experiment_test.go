package experiment

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"math"
	"reflect"
	"strconv"
	"testing"

	"github.com/fairway-net/fairway/solver"
)

func run(t *testing.T, seed uint64, calls int) *Outcome {
	t.Helper()
	outcome, err := Run(t.Context(), seed, calls)
	if err != nil {
		t.Fatal(err)
	}
	return outcome
}

func TestRecipeHasItsDensity(t *testing.T) {
	const seeds = 200
	for _, v := range variants {
		var entries, capacity float64
		for seed := range uint64(seeds) {
			p := v.problem(seed)
			for _, f := range p.Flows {
				entries += float64(len(f.Path))
			}
			for _, b := range p.Capacities {
				capacity += b
			}
		}
		if got := entries / (seeds * 40 * 100); math.Abs(got/v.density-1) > 0.1 {
			t.Errorf("%s: density %g, want %g", v.name, got, v.density)
		}
		if mean := capacity / (seeds * 40); math.Abs(mean-50) > 2 {
			t.Errorf("%s: mean capacity %g, want 50", v.name, mean)
		}
	}
}

func TestEveryMethodApproachesTheOptimumWithinItsBudget(t *testing.T) {
	const calls = 1_000_000
	for _, in := range run(t, 1, calls).instances {
		for i, trace := range in.traces {
			want := 0.99 * in.optimum
			if methods[i].options.Step == solver.FixedStep {
				want = 0.9 * in.optimum // Its noise does not fade.
			}
			if s := trace.last(); s.calls > calls || s.fitted < want {
				t.Errorf("%s, %s: %+v, with an optimum of %g", in.name, trace.method, s, in.optimum)
			}
			for _, s := range trace.samples {
				if s.fitted > in.optimum*(1+1e-9) || s.residual == 0 && s.utility > in.optimum*(1+1e-9) {
					t.Fatalf("%s, %s: %+v fits and beats the optimum of %g", in.name, trace.method, s, in.optimum)
				}
			}
		}
	}
}

func TestSeedsDetermineTheOutcome(t *testing.T) {
	var last *Outcome
	for seed := range uint64(30) {
		outcome := run(t, seed, 300)
		if !reflect.DeepEqual(outcome, run(t, seed, 300)) || last != nil && reflect.DeepEqual(outcome.instances, last.instances) {
			t.Fatalf("seed %d does not determine an outcome of its own", seed)
		}
		last = outcome
	}
}

func TestRecipeThatCrossesNoLink(t *testing.T) {
	in, err := variant{"empty", 0}.run(t.Context(), 1, 100_000)
	if err != nil {
		t.Fatal(err)
	}
	for _, trace := range in.traces {
		if s := trace.last(); s.residual != 0 || s.utility < 0.9*in.optimum {
			t.Errorf("%s: %+v, with an optimum of %g", trace.method, s, in.optimum)
		}
	}
}

func TestGapMustStayReached(t *testing.T) {
	wavering := trace{samples: []sample{{calls: 1, gap: 0.1}, {calls: 2, gap: 1}, {calls: 3, gap: 0.2}, {calls: 4, gap: 0.1}}}
	if calls, ok := wavering.callsToReach(0.5); calls != 3 || !ok {
		t.Errorf("got %d, %v, want 3", calls, ok)
	}
	if _, ok := wavering.callsToReach(0.01); ok {
		t.Error("a gap was reached that no sample has")
	}
}

func TestCSVHoldsEverySample(t *testing.T) {
	outcome := run(t, 1, 1000)
	var out bytes.Buffer
	if err := outcome.WriteCSV(&out); err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(&out).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, in := range outcome.instances {
		for _, trace := range in.traces {
			for _, s := range trace.samples {
				rows = rows[1:]
				utility, err := strconv.ParseFloat(rows[0][3], 64)
				if err != nil || rows[0][0] != in.name || rows[0][1] != trace.method || utility != s.utility {
					t.Fatalf("row %q for %s, %s, %+v", rows[0], in.name, trace.method, s)
				}
			}
		}
	}
	if len(rows) != 1 {
		t.Errorf("%d rows too many", len(rows)-1)
	}
}

func TestRunRefusesOrStops(t *testing.T) {
	if _, err := Run(t.Context(), 1, LeastCalls-1); err == nil {
		t.Error("a budget below one round was accepted")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, 1, 1000); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want it cancelled", err)
	}
}
