package e2e

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// period is a part of a script, in which the same flows are on.
type period struct {
	from, to time.Duration
	on       []bool
}

// script says which flows are on when. Its periods follow each other from time 0.
type script []period

// then adds a period in which the given flows have switched. All begin off.
func (s script) then(length time.Duration, flows int, switched ...int) script {
	next := period{to: length, on: make([]bool, flows)}
	if len(s) > 0 {
		last := s[len(s)-1]
		next = period{last.to, last.to + length, slices.Clone(last.on)}
	}
	for _, flow := range switched {
		next.on[flow] = !next.on[flow]
	}
	return append(s, next)
}

func (s script) length() time.Duration { return s[len(s)-1].to }

// file is the lab's network file as it is now.
func (l *lab) file() *network.File {
	file, err := network.Load(l.config)
	Check(l, err)
	return file
}

// senders has cubic for each flow of the file, whose match must name a host and a port.
func (l *lab) senders() (specs []traffic.Spec) {
	for _, flow := range l.file().Flows {
		spec := traffic.Spec{From: l.hosts[flow.Node], Port: flow.Match.DstPorts[0].First, Congestion: "cubic"}
		for _, host := range l.hosts {
			if flow.Match.Dst[0].Contains(host.IPv4) {
				spec.To = host
			}
		}
		specs = append(specs, spec)
	}
	return specs
}

// optimumOf is the optimum in Mbit/s when only some flows are on.
func (l *lab) optimumOf(on []bool, changes ...func(*solver.Problem)) []float64 {
	rates := l.optimum(append(changes, func(p *solver.Problem) {
		for i := range on {
			if !on[i] {
				p.Flows[i].Max = 1e-9
			}
		}
	})...)
	for i := range on {
		if !on[i] {
			rates[i] = 0
		}
	}
	return rates
}

// actor is one flow, with a new stream each time that it comes on.
type actor struct {
	mu     sync.Mutex
	stream *traffic.Stream // Nil while it is off or connecting.
	// earlier is the bits that its earlier streams delivered.
	earlier float64
}

func (a *actor) follow(ctx context.Context, began time.Time, s script, flow int, spec traffic.Spec) error {
	for i := 0; i < len(s); i++ {
		if !s[i].on[flow] {
			continue
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(time.Until(began.Add(s[i].from))):
		}
		for i+1 < len(s) && s[i+1].on[flow] {
			i++
		}
		if err := a.send(ctx, spec, began.Add(s[i].to)); err != nil {
			return err
		}
	}
	return nil
}

func (a *actor) send(ctx context.Context, spec traffic.Spec, until time.Time) error {
	ctx, cancel := context.WithDeadline(ctx, until)
	defer cancel()
	stream, err := traffic.Start(ctx, spec)
	if err != nil && time.Now().Before(until) {
		return err
	}
	if stream == nil {
		return nil // Its handshake never got through, so it delivered nothing.
	}
	a.mu.Lock()
	a.stream = stream
	a.mu.Unlock()
	<-ctx.Done()
	stream.Stop()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stream, a.earlier = nil, a.earlier+stream.Delivered()
	return nil
}

func (a *actor) read() (bits float64, roundTrip time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stream == nil {
		return a.earlier, 0
	}
	return a.earlier + a.stream.Delivered(), a.stream.RoundTrip()
}

// recording is what the flows did under a script.
type recording struct {
	samples []sample
	// roundTrips has TCP's own estimate, for each sample of each connection.
	roundTrips []time.Duration
}

// sample has the bits that each flow had delivered by some time.
type sample struct {
	at   time.Duration
	bits []float64
}

const sampleEvery = 25 * time.Millisecond

// play sends traffic by a script, and calls observe after each sample. Every flow
// keeps its own time, so a slow handshake costs that flow and delays no other.
func (l *lab) play(s script, senders []traffic.Spec, observe func(at time.Duration)) (r recording) {
	actors, failures := make([]actor, len(senders)), make([]error, len(senders))
	var playing sync.WaitGroup
	began := time.Now()
	for i, spec := range senders {
		playing.Go(func() { failures[i] = actors[i].follow(l.Context(), began, s, i, spec) })
	}
	ticker := time.NewTicker(sampleEvery)
	defer ticker.Stop()
	for at := time.Duration(0); at < s.length(); <-ticker.C {
		at = time.Since(began)
		bits := make([]float64, len(actors))
		for i := range actors {
			var roundTrip time.Duration
			bits[i], roundTrip = actors[i].read()
			if roundTrip > 0 {
				r.roundTrips = append(r.roundTrips, roundTrip)
			}
		}
		r.samples = append(r.samples, sample{at, bits})
		observe(at)
	}
	playing.Wait()
	Check(l, errors.Join(failures...))
	return r
}

// delivered is the bits of a flow by some time, interpolated between two samples.
func (r recording) delivered(flow int, at time.Duration) float64 {
	next, _ := slices.BinarySearchFunc(r.samples, at, func(s sample, at time.Duration) int { return int(s.at - at) })
	next = min(max(next, 1), len(r.samples)-1)
	a, b := r.samples[next-1], r.samples[next]
	return a.bits[flow] + (b.bits[flow]-a.bits[flow])*max(float64(at-a.at), 0)/float64(b.at-a.at)
}

// rates are in Mbit/s.
func (r recording) rates(from, to time.Duration) []float64 {
	rates := make([]float64, len(r.samples[0].bits))
	for i := range rates {
		rates[i] = (r.delivered(i, to) - r.delivered(i, from)) / (to - from).Seconds() / 1e6
	}
	return rates
}

// deviations has, from the least, how far each flow that is on is from what is
// wanted, as a share of that.
func deviations(rates, want []float64) (all []float64) {
	for i := range want {
		if want[i] > 0 {
			all = append(all, math.Abs(rates[i]/want[i]-1))
		}
	}
	slices.Sort(all)
	return all
}

// settled gives the time from a period's start to the first of two windows in a row
// in which 95% of the flows, so all of a few, are within the tolerance. If the
// period ends before that, it gives the period's length and false.
func (r recording) settled(p period, want []float64, window time.Duration, tolerance float64) (time.Duration, bool) {
	good := func(from time.Duration) bool {
		all := deviations(r.rates(from, from+window), want)
		return all[len(all)-1-len(all)/20] <= tolerance
	}
	for at := p.from; at+2*window <= p.to; at += sampleEvery {
		if good(at) && good(at+window) {
			return at - p.from, true
		}
	}
	return p.to - p.from, false
}

func total(values []float64) (sum float64) {
	for _, value := range values {
		sum += value
	}
	return sum
}
