package rounds

import (
	"time"

	"github.com/fairway-net/fairway/internal/peers"
)

// paceState says when a role's next round is due, and why.
type paceState uint8

const (
	// starting has had no round yet.
	starting paceState = iota
	// resting has no reason for a round but to keep the leases.
	resting
	// converging has been asked for fast rounds, by its last round or by a neighbour.
	converging
	// changed has seen its own part of the problem change since its last round.
	changed
)

// pace keeps the noise of measurements from being taken for a change, and from moving the
// problem while the rounds try to solve it.
type pace struct {
	state paceState
	// fastRounds is how many have been requested since the last round began.
	fastRounds uint8
	// roundAt is when that was, and driftAppliedAt when one last took up small drifts.
	roundAt, driftAppliedAt time.Duration
}

// request asks for rounds without a rest.
func (p *pace) request(fastRounds uint8) {
	p.fastRounds = max(p.fastRounds, min(fastRounds, maxFastRounds))
	if p.fastRounds > 0 && p.state != changed {
		p.state = converging
	}
}

// change says that the problem has changed here. The first round takes that up anyway.
func (p *pace) change() {
	if p.state != starting {
		p.state, p.fastRounds = changed, maxFastRounds
	}
}

// begin starts a round, and reports whether it should take up small drifts.
func (p *pace) begin(now time.Duration) (applyDrift bool) {
	applyDrift = p.state == changed || now >= p.roundAt+peers.RestInterval/2 || now >= p.driftAppliedAt+applyDriftEvery
	p.state, p.fastRounds, p.roundAt = resting, 0, now
	if applyDrift {
		p.driftAppliedAt = now
	}
	return applyDrift
}
