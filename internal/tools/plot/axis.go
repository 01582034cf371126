package plot

import (
	"math"
	"strconv"
)

// axis maps values to a share of its length.
type axis struct {
	log       bool
	low, high float64 // After taking the logarithm.
	ticks     []float64
}

// shows reports whether an axis has a place for v.
func shows(log bool, v float64) bool {
	return !math.IsNaN(v) && !math.IsInf(v, 0) && (!log || v > 0)
}

// newAxis covers low to high, out to round numbers.
func newAxis(log bool, low, high float64) axis {
	if low > high { // No data.
		low, high = 1, 10
	}
	a := axis{log: log}
	low, high = a.scale(low), a.scale(high)
	if pad := max(math.Abs(high), 1) * 1e-6; high-low < pad {
		low, high = low-pad, high+pad
	}
	rough := high/6 - low/6
	step := math.Pow(10, math.Floor(math.Log10(rough)))
	for _, factor := range []float64{2, 2.5, 2} { // To 2, 5 and 10 times.
		if step < rough {
			step *= factor
		}
	}
	if log {
		step = max(step, 1)
	}
	first, last := math.Floor(low/step+1e-9), math.Ceil(high/step-1e-9)
	a.low, a.high = first*step, max(last, first+1)*step
	for n := range int(max(last-first, 1)) + 1 {
		a.ticks = append(a.ticks, (first+float64(n))*step+0) // The sum turns −0 into 0.
	}
	return a
}

func (a axis) scale(v float64) float64 {
	if a.log {
		return math.Log10(v)
	}
	return v
}

// share places a scaled value.
func (a axis) share(scaled float64) float64 { return (scaled - a.low) / (a.high - a.low) }

func (a axis) label(tick float64) string {
	if !a.log {
		return strconv.FormatFloat(tick, 'g', 8, 64)
	}
	if tick >= 0 && tick <= 3 {
		return strconv.Itoa(int(math.Pow(10, tick)))
	}
	return "1e" + strconv.Itoa(int(tick))
}
