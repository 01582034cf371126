package agent

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/datapath/fake"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
)

// FGM holds its prices at 0 until it has the constants for the learned paths.
func TestTheLoopTakesUpSolvesFromTheBackground(t *testing.T) {
	a := newAgent(t, fake.NewHost("eth0"), "method: fgm"+strings.ReplaceAll(twoFlows, ", path: [wan]", ""))
	began := time.Now()
	a.env.now = func() time.Duration {
		if elapsed := time.Since(began) - a.now; elapsed > time.Millisecond {
			a.now += elapsed
			a.host.Send("eth0", 1, uint64(1e7*elapsed.Seconds()), elapsed)
			a.host.Send("eth0", 2, uint64(1e7*elapsed.Seconds()), elapsed)
		}
		return time.Since(began)
	}
	ctx, stop := context.WithTimeout(t.Context(), 30*time.Second)
	defer stop()
	const optimal = 4.0 / 40 // The weights over the capacity.
	var price float64
	a.config.Statuses = func([]bus.Status) {
		price = latest[bus.LinkStatus](a)[0].Price
		if math.Abs(price/optimal-1) < 0.1 {
			stop()
		}
	}
	kerneltest.Check(t, run(ctx, a.config, a.env))
	if !errors.Is(ctx.Err(), context.Canceled) {
		t.Errorf("the price is still %v, want %v", price, optimal)
	}
}
