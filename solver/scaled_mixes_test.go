package solver

import (
	"flag"
	"fmt"
	"slices"
	"testing"
)

var (
	mixCount = flag.Uint64("mixes", 500, "how many mixes of utilities to solve")
	firstMix = flag.Uint64("first-mix", 0, "the seed of the first")
)

// hardRounds is what the hard problems here may take: several times what they need.
const hardRounds = 15_000

// solveAndCheck returns the rounds taken, and what is wrong with the result.
func solveAndCheck(t *testing.T, p Problem, maxRounds int) (rounds int, err error) {
	t.Helper()
	r := solve(t, p, Options{MaxIterations: maxRounds})
	if r.Status != Converged {
		return r.Iterations, fmt.Errorf("%v with gap %g", r.Status, r.Gap)
	}
	return r.Iterations, checkOptimal(p, r)
}

func TestSeededMixes(t *testing.T) {
	var rounds []int
	failures := 0
	for seed := *firstMix; seed < *firstMix+*mixCount; seed++ {
		n, err := solveAndCheck(t, mixedProblem(seed), defaultRounds)
		if err != nil {
			t.Errorf("seed %d: %v", seed, err)
			failures++
		}
		rounds = append(rounds, n)
	}
	slices.Sort(rounds)
	if n := len(rounds); n > 0 {
		t.Logf("%d of %d failed; rounds: median %d, 99th percentile %d, worst %d", failures, n, rounds[n/2], rounds[n*99/100], rounds[n-1])
	}
}

// Two linear flows of equal worth share a trunk, and the far smaller prices of the links
// beyond it divide it between them. A slope factor that follows each swing never settles here.
func TestTiedLinearFlowsDoNotSwing(t *testing.T) {
	const trunk, east, west, far = 0, 1, 2, 3
	for _, capacity := range []float64{196, 490, 1960} {
		for _, worth := range []float64{1, 3, 10} {
			p := Problem{slices.Repeat([]float64{capacity}, 4), []Flow{
				{Path: []int{trunk, east}, Weight: worth, Utility: Linear()},
				{Path: []int{trunk, west}, Weight: worth, Utility: Linear()},
				{Path: []int{east}, Utility: AlphaFair(8)},
				{Path: []int{west, far}},
				{Path: []int{far}, Weight: 3, Utility: AlphaFair(8)},
				{Path: []int{trunk}, Utility: AlphaFair(8)},
			}}
			if _, err := solveAndCheck(t, p, hardRounds); err != nil {
				t.Errorf("capacity %g, worth %g: %v", capacity, worth, err)
			}
		}
	}
}

func TestHardMixes(t *testing.T) {
	for name, seeds := range map[string][]uint64{
		"linear flows swing":                  {2324, 2557, 11937},
		"a price slides between links":        {1592, 1710, 3848},
		"a sliding price moves a tiny flow":   {1194, 4564, 4862, 7132},
		"a tiny price divides two tied flows": {1842, 2399, 2509, 6631},
	} {
		for _, seed := range seeds {
			if _, err := solveAndCheck(t, mixedProblem(seed), hardRounds); err != nil {
				t.Errorf("%s, seed %d: %v", name, seed, err)
			}
		}
	}
}
