package estimate

import (
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// FloodDetector tells whether a flow goes on offering a queue more than that sends. The zero value is ready.
type FloodDetector struct {
	// excess is the bits that it has lately offered beyond what was sent, and beyond ordinary loss.
	excess  float64
	flooded bool
}

// Add takes a sample of a queue on a link with this capacity.
func (d *FloodDetector) Add(s sample.Flow, capacity network.Rate) {
	most := float64(capacity) * floodTime.Seconds()
	d.excess = min(max(d.excess+8*(float64(s.Offered)-(1+ordinaryLoss)*float64(s.Sent)), 0), most)
	d.flooded = d.excess == most || d.flooded && d.excess > floodKept*most
}

// Flooded is the verdict so far.
func (d *FloodDetector) Flooded() bool { return d.flooded }
