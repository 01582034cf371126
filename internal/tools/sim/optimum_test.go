package sim

import (
	"math"
	"testing"

	"github.com/fairway-net/fairway/solver"
)

func TestWorstMiss(t *testing.T) {
	first, second := []int{0}, []int{1}
	p := solver.Problem{Capacities: []float64{120, 10}, Flows: []solver.Flow{
		// These two share 100 in any way.
		{Path: first, Utility: solver.Linear()},
		{Path: first, Utility: solver.Linear()},
		{Path: first, Weight: 20},
		// This is priced out.
		{Path: first, Weight: 0.999, Utility: solver.Linear()},
		{Path: second},
		{Path: second, Weight: 999},
	}}
	solved, err := solver.Solve(t.Context(), p, solver.Options{})
	if err != nil {
		t.Fatal(err)
	}
	optimum := newOptimum(p, solved)
	for _, c := range []struct {
		name  string
		rates []float64
		want  Miss
	}{
		{"another optimum", []float64{93, 7, 20, 0, 0.01, 9.99}, Miss{}},
		{"tied flows leave room", []float64{83, 7, 20, 0, 0.01, 9.99}, Miss{Flow: 0, Tied: 1, Error: 0.1}},
		{"a flow is short", []float64{50, 50, 15, 0, 0.01, 9.99}, Miss{Flow: 2, Error: 0.25}},
		{"a flow should have nothing", []float64{47, 47, 20, 6, 0.01, 9.99}, Miss{Flow: 3, Error: 0.2}},
		{"a small flow is a little off", []float64{50, 50, 20, 0, 0.011, 9.989}, Miss{Flow: 4, Error: 0.1}},
		{"a small flow is far off", []float64{50, 50, 20, 0, 5, 5}, Miss{Flow: 4, Error: 1}},
	} {
		got := optimum.worstMiss(c.rates)
		if math.Abs(got.Error-c.want.Error) > 1e-6 || c.want.Error > 0 && (got.Flow != c.want.Flow || got.Tied != c.want.Tied) {
			t.Errorf("%s: got %+v, want %+v", c.name, got, c.want)
		}
	}
}
