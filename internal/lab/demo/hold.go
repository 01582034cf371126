package demo

import (
	"github.com/fairway-net/fairway/internal/lab/steady"
	"github.com/fairway-net/fairway/network"
)

// allowance is how many slices are left for phases that do not hold at once.
type allowance int

// await measures slices until the rates hold, and gives their mean over the streak. If the
// allowance runs out first, it gives the last window that missed.
func (a *allowance) await(measure func() (phase, error), onMiss func(phase)) (phase, error) {
	judge := steady.Judge{Hold: hold - 1}
	var measured []phase
	var missed phase
	for !judge.Held() {
		if len(measured) >= hold {
			if *a == 0 {
				return missed, nil
			}
			*a--
		}
		p, err := measure()
		if err != nil {
			return p, err
		}
		measured = append(measured, p)
		if len(measured) == 1 {
			continue
		}
		window := mean(measured[len(measured)-2:])
		judge.Add(len(window.misses()) == 0)
		if judge.Streak() == 0 {
			missed = window
			onMiss(window)
		}
	}
	return mean(measured[len(measured)-1-judge.Streak():]), nil
}

func mean(slices []phase) phase {
	p := phase{rates: make([]network.Rate, len(flows)), optimum: slices[0].optimum}
	for _, s := range slices {
		for i, rate := range s.rates {
			p.rates[i] += rate / network.Rate(len(slices))
		}
	}
	return p
}
