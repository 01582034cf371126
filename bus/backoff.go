package bus

import (
	"context"
	"math/rand/v2"
	"time"
)

// Pauses between attempts to connect. Each is drawn from its value to twice that, so
// that agents which lost a server together do not return together.
const (
	agentPause = 100 * time.Millisecond
	// observerPause lets the agents log in first.
	observerPause = time.Second
	// Dialling a server that is down costs it nothing, and flows are at their safe rates
	// meanwhile. So that pause grows slowly: it is one part in outageParts of the outage,
	// up to longestDialPause.
	outageParts      = 100
	longestDialPause = 500 * time.Millisecond
	// A login can cost the server a bcrypt, whatever comes of it. So that pause doubles
	// with each failure, up to longestLoginPause.
	longestLoginPause = 5 * time.Second
)

func dialPause(least, outage time.Duration) time.Duration {
	return jittered(max(least, min(outage/outageParts, longestDialPause)))
}

func loginPause(least time.Duration, failures int) time.Duration {
	return jittered(doubled(least, failures, longestLoginPause))
}

func doubled(d time.Duration, times int, most time.Duration) time.Duration {
	for ; times > 0 && d < most; times-- {
		d *= 2
	}
	return min(d, most)
}

func jittered(d time.Duration) time.Duration { return d + rand.N(d) }

// sleep reports whether ctx outlasted the time.
func sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(d):
		}
	}
	return ctx.Err() == nil
}
