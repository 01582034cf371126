package datapath

import "time"

const (
	// A classifier looks bypassed if its interface sends more than bypassFactor times what it
	// counted, and bypassSlack bytes. The two are read at different moments, and may differ
	// by an offloaded packet.
	bypassFactor = 2
	bypassSlack  = 64 << 10
	// bypassChecks in a row must say so, since a deep queue goes on sending for a while.
	bypassChecks = 3

	// silenceTime is twice that between the updates of the slowest drivers' counters.
	silenceTime = 4 * time.Second
	// silenceChecks must have found new packets, since a root qdisc may drop a few.
	silenceChecks = 3
)

// bypassDetector notices that far more passes an interface than its classifier sees, as
// when another tool's program ends the hook first.
type bypassDetector struct {
	// counted and passed are the classifier's and the interface's totals at the last check.
	counted, passed uint64
	disagreements   int
}

func (b *bypassDetector) check(counted, passed uint64) (bypassed bool) {
	if b.passed > 0 && passed > b.passed+bypassFactor*(counted-b.counted)+bypassSlack {
		b.disagreements++
	} else {
		b.disagreements = 0
	}
	b.counted, b.passed = counted, passed
	return b.disagreements >= bypassChecks
}

// silenceDetector notices that an interface sends nothing of what leaves its buckets.
type silenceDetector struct {
	// shaped and passed are the buckets' and the interface's totals at the last check.
	shaped, passed uint64
	// unanswered counts the checks at which only the first had grown, from since on.
	unanswered int
	since      time.Duration
}

func (s *silenceDetector) check(shaped, passed uint64, now time.Duration) (silent bool) {
	switch {
	case passed != s.passed:
		s.unanswered = 0
	case shaped == s.shaped:
	case s.unanswered == 0:
		s.unanswered, s.since = 1, now
	default:
		s.unanswered++
	}
	s.shaped, s.passed = shaped, passed
	return s.unanswered >= silenceChecks && now >= s.since+silenceTime
}
