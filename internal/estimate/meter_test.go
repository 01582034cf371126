package estimate

import (
	"math"
	"testing"
)

func TestMeterAveragesNoiseAndFollowsSteps(t *testing.T) {
	for name, row := range map[string]struct {
		after []uint64
		// want is in bytes a tick.
		want float64
	}{
		"noise":     {[]uint64{0.9 * whole, 1.1 * whole}, whole},
		"one burst": {[]uint64{5 * whole, whole, whole}, 1.1 * whole},
		"step up":   {[]uint64{2 * whole, 2 * whole, 2 * whole}, 2 * whole},
		"stop":      {[]uint64{0, 0, 0}, 0},
	} {
		var m RateMeter
		for range 40 {
			m.Add(0.9*whole, tick)
			m.Add(1.1*whole, tick)
		}
		for _, bytes := range row.after {
			m.Add(bytes, tick)
		}
		if got := float64(m.Rate() / bucket * whole); math.Abs(got-row.want) > 0.01*whole {
			t.Errorf("%s: %.0f bytes a tick, want %.0f", name, got, row.want)
		}
	}
}
