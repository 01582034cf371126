package sim_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

var mixCount = flag.Uint64("mixes", 10, "how many mixes of utilities to simulate")

func simulate(t *testing.T, text string, options sim.Options) sim.Outcome {
	t.Helper()
	file, err := network.Parse("net.yaml", []byte(text), network.Offline)
	if err != nil {
		t.Fatal(err)
	}
	options.Nodes = 3
	outcome, err := sim.Simulate(t.Context(), file, options)
	if err != nil {
		t.Fatal(err)
	}
	return outcome
}

// settle returns the round from which a run stays converged. That must be for half of
// the run at least, so it tries ever longer runs, of up to the most rounds.
func settle(t *testing.T, text string, most int) (from int, ok bool) {
	t.Helper()
	for rounds := 500; rounds <= most; rounds *= 4 {
		from = 1
		outcome := simulate(t, text, sim.Options{
			Rounds:    rounds,
			ObserveAt: func(int) bool { return true },
			Observe: func(o sim.Outcome) {
				if o.Status != solver.Converged {
					from = o.Iterations + 1
				}
			},
		})
		if outcome.WorstOverload > 0 || outcome.Iterations != rounds {
			t.Errorf("%d of %d rounds, with an overload of %g:\n%s", outcome.Iterations, rounds, outcome.WorstOverload, text)
		}
		if from <= rounds/2 {
			return from, true
		}
	}
	return from, false
}

// mix is a network file with every utility, and the round numbers that make flows tie.
func mix(seed uint64) string {
	r := rand.New(rand.NewPCG(seed, 0))
	decades := 1 + r.IntN(3)
	number := func() float64 { return []float64{1, 2, 5}[r.IntN(3)] * math.Pow10(r.IntN(decades)) }
	var text strings.Builder
	text.WriteString("links:\n")
	links, flows := 2+r.IntN(12), 2+r.IntN(24)
	for link := range links {
		fmt.Fprintf(&text, "  - {name: l%d, capacity: %gmbit}\n", link, 100*number())
	}
	text.WriteString("flows:\n")
	for flow := range flows {
		var path []string
		for _, link := range r.Perm(links)[:1+r.IntN(min(4, links))] {
			path = append(path, fmt.Sprint("l", link))
		}
		utility := []string{"log", "linear", "linear", "alpha, alpha: 0.5", "alpha, alpha: 2", "alpha, alpha: 8", "quadratic, a: 5, c: 0.01"}[r.IntN(7)]
		bounds := []string{", min: 2mbit", ", max: 40mbit", "", "", "", ""}[r.IntN(6)]
		fmt.Fprintf(&text, "  - {name: f%d, path: [%s], weight: %g, utility: {type: %s}%s}\n", flow, strings.Join(path, ", "), number(), utility, bounds)
	}
	return text.String()
}

func TestTheProtocolSettlesOnSeededMixes(t *testing.T) {
	var rounds []int
	// In this one, flows are tied because their prices are too small to resolve.
	seeds := []uint64{35}
	for seed := range *mixCount {
		seeds = append(seeds, seed)
	}
	slices.Sort(seeds)
	for _, seed := range slices.Compact(seeds) {
		from, ok := settle(t, mix(seed), 32_000)
		if !ok {
			t.Errorf("seed %d does not settle:\n%s", seed, mix(seed))
		}
		rounds = append(rounds, from)
	}
	slices.Sort(rounds)
	if n := len(rounds); n > 0 {
		t.Logf("rounds until within 1%%: median %d, 99th percentile %d, worst %d", rounds[n/2], rounds[n*99/100], rounds[n-1])
	}
}

// The two linear flows are of equal worth, so the far smaller prices of the side links
// divide the trunk between them.
func TestTheProtocolSettlesOnTiedLinearFlows(t *testing.T) {
	const text = `
links: [{name: trunk, capacity: 500mbit}, {name: east, capacity: 500mbit}, {name: west, capacity: 500mbit}, {name: far, capacity: 500mbit}]
flows:
  - {name: a, path: [trunk, east], utility: {type: linear}}
  - {name: b, path: [trunk, west], utility: {type: linear}}
  - {name: c, path: [east], utility: {type: alpha, alpha: 8}}
  - {name: d, path: [west, far], weight: 3}
  - {name: e, path: [far], weight: 3, utility: {type: alpha, alpha: 8}}
  - {name: f, path: [trunk], utility: {type: alpha, alpha: 8}}
`
	if from, ok := settle(t, text, 8000); !ok {
		t.Errorf("it still swings in round %d", from)
	}
}

func TestASmallGapDoesNotHideAFlowThatIsOff(t *testing.T) {
	const text = `
links: [{name: core, capacity: 10gbit}, {name: edge, capacity: 50mbit}]
flows:
  - {name: vast, path: [core], weight: 1000000}
  - {name: a, path: [edge], weight: 0.00000101, utility: {type: linear}}
  - {name: b, path: [edge], weight: 0.000001, utility: {type: linear}}
`
	o := simulate(t, text, sim.Options{Rounds: 30})
	if o.Gap > solver.Scaled.DefaultTolerance() || o.Rates[2] < 10 || o.Status == solver.Converged {
		t.Errorf("%v with rates %v and a gap of %g; want a small gap that is not taken for convergence", o.Status, o.Rates, o.Gap)
	}
}
