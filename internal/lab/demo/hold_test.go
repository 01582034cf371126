package demo

import (
	"testing"

	"github.com/fairway-net/fairway/network"
)

func TestAPhaseMustHold(t *testing.T) {
	for name, c := range map[string]struct {
		// The first flow's rates, over and over, against an optimum of 100.
		rates []network.Rate
		want  network.Rate
		left  allowance
	}{
		"steady":                        {[]network.Rate{100, 102}, 101, spareSlices},
		"one stall":                     {[]network.Rate{102, 60, 100, 100, 100, 100, 98, 98, 98, 98}, 99, spareSlices - 2},
		"oscillating":                   {[]network.Rate{100, 100, 100, 100, 110}, 105, 0},
		"centred on every other window": {[]network.Rate{90, 110, 110, 90}, 90, 0},
	} {
		spare, n := allowance(spareSlices), -1
		p, err := spare.await(func() (phase, error) {
			n++
			return phase{rates: []network.Rate{c.rates[n%len(c.rates)], 0, 0, 0, 0}, optimum: []network.Rate{100, 0, 0, 0, 0}}, nil
		}, func(phase) {})
		if err != nil || p.rates[0] != c.want || spare != c.left {
			t.Errorf("%s: a rate of %v with %d slices left and error %v, want %v with %d", name, p.rates[0], spare, err, c.want, c.left)
		}
	}
}
