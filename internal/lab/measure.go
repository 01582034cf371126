package lab

import (
	"context"
	"time"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/network"
)

// CurrentOptimum is for the flows that are on. The others get 0.
func (l *Lab) CurrentOptimum(ctx context.Context) ([]network.Rate, error) {
	return optimum(ctx, l.File, func(flow int) bool { return l.streams[flow] != nil })
}

// Arrivals is a snapshot of the flows that suits short windows.
func (l *Lab) Arrivals() traffic.Snapshot { return traffic.SnapArrivals(l.streams...) }

// Measure gives the rates that the receivers read over the next while. After each
// step of it, it calls observe with the totals before and after that step.
func (l *Lab) Measure(ctx context.Context, while, step time.Duration, observe func(before, after traffic.Snapshot)) ([]network.Rate, error) {
	first := traffic.Snap(l.streams...)
	last := first
	for due := time.Duration(0); due < while; {
		due = min(due+step, while)
		if time.Since(first.At) > due && due < while {
			continue // After a stall, steps of no length would show absurd rates.
		}
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-time.After(time.Until(first.At.Add(due))):
		}
		now := traffic.Snap(l.streams...)
		observe(last, now)
		last = now
	}
	return last.Since(first), nil
}
