package scheduler

import (
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

// backlogDetector tells whether a flow would send more if the scheduler let it. Waiting alone
// does not show that, since any packet may wait for its class's turn. The flow must also take
// all that its class is entitled to.
type backlogDetector struct {
	state wire.FlowState
	// These are bits, since the last verdict.
	entitled, sent, waited float64
	elapsed                time.Duration
	// shortfalls counts the latest verdicts in a row that found one.
	shortfalls int
	flood      estimate.FloodDetector
}

func (d *backlogDetector) isBacklogged() bool {
	return d.state == wire.Backlogged || d.state == wire.Overflowing
}

// add takes a sample of a class that could have sent so many bits, on a link of this capacity.
func (d *backlogDetector) add(s sample.Flow, entitled float64, capacity network.Rate, elapsed time.Duration) {
	d.flood.Add(s, capacity)
	d.entitled, d.elapsed = d.entitled+entitled, d.elapsed+elapsed
	d.sent, d.waited = d.sent+8*float64(s.Sent), d.waited+8*float64(s.Waited)
	if d.elapsed >= judgeAfter && d.entitled >= judgeBits {
		*d = d.judge()
	}
}

func (d *backlogDetector) judge() (next backlogDetector) {
	taken := d.sent / d.entitled
	if d.waited < waitingPart*d.sent {
		taken = min(taken, stoppedPart)
	}
	if taken < keptPart {
		next.shortfalls = d.shortfalls + 1
	}
	switch {
	case taken < stoppedPart, next.shortfalls > 1, taken < takenPart && !d.isBacklogged():
		next.state = wire.Unhindered
	case d.flood.Flooded():
		next.state, next.flood = wire.Overflowing, d.flood
	default:
		next.state, next.flood = wire.Backlogged, d.flood
	}
	return next
}
