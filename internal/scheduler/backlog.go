package scheduler

import (
	"time"

	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/internal/wire"
)

// backlogDetector tells whether a flow would send more if the scheduler let it. Waiting alone
// does not show that, since any packet may wait for its class's turn. The flow must also take
// all that its class is entitled to.
type backlogDetector struct {
	state wire.FlowState
	// These are bits, since the last verdict.
	entitled, offered, sent, waited float64
	elapsed                         time.Duration
	// shortfalls and floods count the latest verdicts in a row that said so.
	shortfalls, floods int
}

func (d *backlogDetector) isBacklogged() bool {
	return d.state == wire.Backlogged || d.state == wire.Overflowing
}

// add takes a sample of a class that could have sent so many bits.
func (d *backlogDetector) add(s sample.Flow, entitled float64, elapsed time.Duration) {
	d.entitled, d.elapsed = d.entitled+entitled, d.elapsed+elapsed
	d.offered, d.sent, d.waited = d.offered+8*float64(s.Offered), d.sent+8*float64(s.Sent), d.waited+8*float64(s.Waited)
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
	if d.offered > floodFactor*d.sent {
		next.floods = d.floods + 1
	}
	switch {
	case taken < stoppedPart, next.shortfalls > 1, taken < takenPart && !d.isBacklogged():
		next.state = wire.Unhindered
	case next.floods >= floodVerdicts:
		next.state = wire.Overflowing
	default:
		next.state = wire.Backlogged
	}
	return next
}
