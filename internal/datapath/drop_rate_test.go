package datapath

import (
	"testing"
	"time"
)

func TestDropRateGoesByTheTimesOfTheReadings(t *testing.T) {
	var c dropCounter
	for _, step := range []struct {
		count, total uint64
		ms           int
		rate         float64
	}{
		{70, 70, 5000, 0}, {70, 70, 5000, 0},
		{170, 170, 6250, 80}, {170, 170, 6250, 80}, {170, 170, 6250, 80}, // Reports repeat a reading.
		{180, 180, 6450, 80}, // A change of routes brings one early.
		{20, 200, 7250, 30},  // A new pipeline counts from zero.
		{20, 200, 8250, 0},
	} {
		if got := c.follow(Queue{Dropped: step.count}, time.Duration(step.ms)*time.Millisecond); got.Dropped != step.total || got.DropRate != step.rate {
			t.Errorf("%+v: got %+v", step, got)
		}
	}
}
