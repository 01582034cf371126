package datapath

import (
	"math"
	"time"

	"github.com/fairway-net/fairway/network"
)

const (
	// A splitter reacts in splitTime, which is a few samples, or in the time of splitFrames
	// if that is longer, so that single packets hardly move it.
	splitTime   = 100 * time.Millisecond
	splitFrames = 10
	// splitCredit, in reaction times, is more than a bucket's burst. So a flow that uses one
	// exit at a time has its whole rate at each.
	splitCredit = 0.6
	// leastRate is the one that no bucket goes under.
	leastRate = 8 * network.Kbit
)

// splitter holds the sum of a flow's buckets at its rate. All of them get the same part of
// that rate, so exits that want more share equally what the others leave, and an idle one
// is ready for traffic to move to it.
//
// The part falls with what the flow has sent beyond its rate, and rises with what it has
// left. Since that sum is bounded, the mean rate is exact.
type splitter struct {
	// excess is that sum, in reaction times at the flow's rate.
	excess float64
	// allowed is the flow's highest rate since the last sample.
	allowed network.Rate
}

func (s *splitter) part() network.Rate {
	if s.excess <= 0 {
		return 1
	}
	return network.Rate(math.Exp(-s.excess))
}

func (s *splitter) add(sent uint64, elapsed time.Duration, exits, mtu int) {
	bytesPerSecond := float64(max(s.allowed, leastRate)) / 8
	// After a long wait for a sample, a full step would overshoot.
	reaction := max(bytesPerSecond*max(splitTime, 2*elapsed).Seconds(), float64(splitFrames*mtu))
	s.excess = max(s.excess+(float64(sent)-bytesPerSecond*elapsed.Seconds())/reaction, -splitCredit)
	if s.excess > 0 {
		// Half an equal share leaves room to make up for the noise of equal ones.
		s.excess = min(s.excess, math.Log(float64(2*exits)))
	}
}
