package solver

import (
	"slices"
	"testing"
)

func TestIdleLinksChangeNoPrice(t *testing.T) {
	problems := []Problem{recipe(5000)}
	for _, m := range mixes {
		for seed := range uint64(40) {
			problems = append(problems, m.problem(seed, 40, 30))
		}
	}
	var skipped, woken int
	for i, p := range problems {
		net, c := newScaledSolver(p, reservation{}), newCluster(t, p, 1, nil)
		t.Cleanup(net.pool.close)
		rates := make([]float64, len(p.Flows))
		for round := range 60 {
			before := len(net.blocks[0].active())
			residual, _ := net.round()
			if residual != c.round() || !slices.EqualFunc(net.quotes, c.quotes, func(got, want Quote) bool {
				return got.Price == want.Price && (got.Scale == want.Scale || !net.fullRound && got.Scale < 1)
			}) {
				t.Fatalf("problem %d, round %d: the solver differs from the steppers", i, round)
			}
			net.flows.Rates(net.quotes, rates)
			if err := checkFeasible(p, rates, 1e-12); err != nil {
				t.Fatalf("problem %d, round %d: %v", i, round, err)
			}
			skipped += oneIf(!net.fullRound)
			if round > 0 && len(net.blocks[0].active()) > before {
				woken++
			}
		}
	}
	if skipped == 0 || woken == 0 {
		t.Errorf("%d rounds skipped the idle links and %d woke a link; the test needs both", skipped, woken)
	}
}
