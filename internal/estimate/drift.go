package estimate

import (
	"math"

	"github.com/fairway-net/fairway/network"
)

// Drift is how far a measurement is from the value that the rounds go by.
type Drift struct {
	by network.Rate
	// noise is the variance of the measurement.
	noise float64
}

// Add adds a share of another drift, of independent noise.
func (d *Drift) Add(other Drift, share network.Rate) {
	d.by += share * other.by
	d.noise += float64(share*share) * other.noise
}

// Notable reports whether it is worth following, on a link of this capacity.
func (d Drift) Notable(capacity network.Rate) bool {
	return math.Abs(float64(d.by)) > SmallDrift*float64(capacity)
}

// Urgent reports whether it is a change of the problem, and not noise.
func (d Drift) Urgent(capacity network.Rate) bool {
	return math.Abs(float64(d.by)) > LargeDrift*float64(capacity)+driftErrors*math.Sqrt(d.noise)
}
