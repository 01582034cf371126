// Package demo is a built-in lab, with a script that shows what the agents change.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/fairway-net/fairway/internal/lab"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/network"
)

// A phase has time to settle, and is then measured for hold slices of time. Any two
// slices in a row are a window, so windows overlap.
const (
	settle = 1500 * time.Millisecond
	slice  = 375 * time.Millisecond
	hold   = 8
	// The phases share this many further slices, since a stall of the machine can spoil
	// a window. With all of them the demo still ends within 30 s.
	spareSlices = 26
	// The rates are sampled every step.
	step = 125 * time.Millisecond
)

// Outputs say where the demo writes.
type Outputs struct {
	Results, Progress io.Writer
	// Plot, if not nil, gets the rates over time as SVG.
	Plot io.Writer
}

// demo is the network with its traffic running.
type demo struct {
	lab      *lab.Lab
	probe    *traffic.Probe
	progress *progress
	timeline timeline
	spare    allowance
	// optimum is that of the current phase.
	optimum []network.Rate
}

// phase is what the receivers measured, and what would have been best.
type phase struct {
	rates, optimum []network.Rate
	delay          traffic.Delay
}

// Run returns an error if the agents missed the optimum. It needs root.
func Run(ctx context.Context, out Outputs) (err error) {
	planned, err := plan(ctx)
	if err != nil {
		return err
	}
	d := &demo{progress: newProgress(out.Progress), spare: spareSlices}
	if d.lab, err = lab.Build(planned); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.lab.Close()) }()
	d.progress.say("Four hosts and four routers, each in a network namespace:\n\n" + picture)
	if d.probe, err = d.lab.StartProbe(probed); err != nil {
		return err
	}
	defer d.probe.Stop()

	start := func(ctx context.Context) error { return d.lab.StartTraffic(ctx, senders()) }
	leave := func(context.Context) error { d.lab.StopFlow(leaver); return nil }
	comeBack := func(ctx context.Context) error { return d.lab.StartFlow(ctx, leaver, senders()[leaver]) }
	var r results
	if r.without, err = d.playUnjudged(ctx, "Without agents", start); err != nil {
		return err
	}

	// The agents get fresh connections: one that has been starved would sit out a
	// retransmission timeout of many seconds.
	d.lab.StopTraffic()
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	if err := d.lab.StartAgents(ctx, abort); err != nil {
		return err
	}
	if r.with, err = d.play(ctx, fmt.Sprintf("With %d agents", len(planned.File.Nodes())), start); err != nil {
		return err
	}
	if r.away, err = d.play(ctx, "Flow "+flows[leaver].name+" leaves", leave); err != nil {
		return err
	}
	if r.back, err = d.play(ctx, "It returns", comeBack); err != nil {
		return err
	}
	if out.Plot != nil {
		err = d.timeline.figure().WriteSVG(out.Plot)
	}
	return errors.Join(err, r.write(out.Results), d.lab.StopAgents(), r.verdict())
}

// begin makes a change, and lets the traffic settle.
func (d *demo) begin(ctx context.Context, title string, change func(context.Context) error) error {
	err := change(ctx)
	if err != nil {
		return err
	}
	if d.optimum, err = d.lab.CurrentOptimum(ctx); err != nil {
		return err
	}
	d.timeline.changes = append(d.timeline.changes, time.Now())
	d.progress.begin(title)
	_, err = d.measure(ctx, settle)
	d.probe.Take()
	return err
}

// measure shows the rates meanwhile.
func (d *demo) measure(ctx context.Context, while time.Duration) (phase, error) {
	start := d.lab.Arrivals()
	_, err := d.lab.Measure(ctx, while, step, func(before, after traffic.Snapshot) {
		d.timeline.add(after.At, after.Since(before), d.optimum)
		d.progress.show(after)
	})
	return phase{rates: d.lab.Arrivals().Since(start), optimum: d.optimum}, err
}

// playUnjudged makes a change, and measures what follows.
func (d *demo) playUnjudged(ctx context.Context, title string, change func(context.Context) error) (phase, error) {
	if err := d.begin(ctx, title, change); err != nil {
		return phase{}, err
	}
	defer d.progress.end()
	p, err := d.measure(ctx, hold*slice)
	p.delay = d.probe.Take()
	return p, err
}

// play makes a change, after which the rates must hold at the optimum.
func (d *demo) play(ctx context.Context, title string, change func(context.Context) error) (phase, error) {
	if err := d.begin(ctx, title, change); err != nil {
		return phase{}, err
	}
	defer d.progress.end()
	var delay traffic.Delay
	p, err := d.spare.await(func() (phase, error) { return d.measure(ctx, slice) }, func(missed phase) {
		delay = d.probe.Take()
		d.progress.interrupt("  Measuring for longer, after a miss: " + strings.Join(missed.misses(), ", "))
	})
	if err == nil && len(p.misses()) == 0 {
		delay = d.probe.Take()
	}
	p.delay = delay
	return p, err
}
