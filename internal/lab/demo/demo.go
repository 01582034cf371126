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

// A phase has time to settle, and is then measured.
const (
	settle  = 1500 * time.Millisecond
	measure = 3 * time.Second
	// windows is how often a phase with agents is measured before it counts as a
	// miss, since one stall of the machine can spoil a window.
	windows = 4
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
	d := &demo{progress: newProgress(out.Progress)}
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
	if r.without, err = d.play(ctx, "Without agents", 1, start); err != nil {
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
	if r.with, err = d.play(ctx, fmt.Sprintf("With %d agents", len(planned.File.Nodes())), windows, start); err != nil {
		return err
	}
	if r.away, err = d.play(ctx, "Flow "+flows[leaver].name+" leaves", windows, leave); err != nil {
		return err
	}
	if r.back, err = d.play(ctx, "It returns", windows, comeBack); err != nil {
		return err
	}
	if out.Plot != nil {
		err = d.timeline.figure().WriteSVG(out.Plot)
	}
	return errors.Join(err, r.write(out.Results), d.lab.StopAgents(), r.verdict())
}

// play makes a change, lets the traffic settle and measures it, showing the rates
// meanwhile. It gives the first window that meets the optimum, or else the last.
func (d *demo) play(ctx context.Context, title string, windows int, change func(context.Context) error) (p phase, err error) {
	if err := change(ctx); err != nil {
		return p, err
	}
	if p.optimum, err = d.lab.CurrentOptimum(ctx); err != nil {
		return p, err
	}
	d.timeline.changes = append(d.timeline.changes, time.Now())
	d.progress.begin(title)
	defer d.progress.end()
	show := func(before, after traffic.Snapshot) {
		d.timeline.add(after.At, after.Since(before), p.optimum)
		d.progress.show(after)
	}
	if _, err := d.lab.Measure(ctx, settle, step, show); err != nil {
		return p, err
	}
	for window := 1; ; window++ {
		d.probe.Take()
		p.rates, err = d.lab.Measure(ctx, measure, step, show)
		p.delay = d.probe.Take()
		if err != nil || window == windows || len(p.misses()) == 0 {
			return p, err
		}
		d.progress.interrupt("  Measuring again, since that window missed: " + strings.Join(p.misses(), ", "))
	}
}
