package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/fairway-net/fairway/internal/lab/steady"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/internal/text/label"
)

// Options describe an experiment.
type Options struct {
	Traffic Traffic
	// The traffic gets Settle, and is then measured for one Window after another,
	// until Hold of them in a row meet the goal, by the rule of [steady], or Windows
	// have passed.
	Settle, Window time.Duration
	Hold, Windows  int
	// Tolerance is how far from its optimum a flow may be, as a share of it.
	Tolerance float64
	// Stay keeps the lab up afterwards, until the context ends.
	Stay bool

	// Report gets the last window, unless there is no traffic.
	Report func(*Results) error
	// Directions gets the way into a lab that stays up.
	Directions, Progress io.Writer
}

// Run builds a plan and runs its agents and traffic. It returns an error if they
// missed the optimum.
func Run(ctx context.Context, plan *Plan, o Options) (err error) {
	l, err := Build(plan)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	watched, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	o.say(fmt.Sprintf("Starting %s for %s and %s.", label.Count(len(l.File.Nodes()), "agent"), label.Count(len(l.File.Links), "link"), label.Count(len(l.File.Flows), "flow")))
	if err := l.StartAgents(watched, abort); err != nil {
		return err
	}
	var verdict error
	if o.Traffic != None {
		results, err := l.experiment(watched, o)
		if err != nil {
			return err
		}
		if err := o.Report(results); err != nil {
			return err
		}
		if verdict = results.verdict(); verdict != nil {
			l.showWarnings(o)
		}
	}
	if o.Stay {
		if err := l.writeDirections(o.Directions, o.Traffic != None); err != nil {
			return err
		}
		<-watched.Done()
		if ctx.Err() == nil {
			return context.Cause(watched)
		}
	}
	l.StopTraffic()
	return errors.Join(verdict, l.StopAgents())
}

func (o Options) say(line string) { _, _ = fmt.Fprintln(o.Progress, line) }

func (l *Lab) experiment(ctx context.Context, o Options) (*Results, error) {
	r := &Results{plan: l.Plan, senders: l.senders(o.Traffic), tolerance: o.Tolerance, judge: steady.Judge{Hold: o.Hold}}
	if err := l.StartTraffic(ctx, r.senders); err != nil {
		return nil, err
	}
	began := time.Now()
	show := func(stage string) func(before, after traffic.Snapshot) {
		return func(before, after traffic.Snapshot) {
			rates, at := after.Since(before), after.At.Sub(began)
			r.course = append(r.course, moment{at, sum(rates)})
			o.say(fmt.Sprintf("%4.0f s  %-9s  %v delivered, of an optimal %v", at.Seconds(), stage, sum(rates), sum(l.optimum)))
		}
	}
	_, err := l.Measure(ctx, o.Settle, time.Second, show("settling"))
	for window := 1; err == nil; window++ {
		r.from = time.Since(began)
		processors := readProcessors()
		if r.rates, err = l.Measure(ctx, o.Window, time.Second, show("measuring")); err != nil {
			break
		}
		r.to = time.Since(began)
		r.judge.Add(r.quorate())
		o.say(fmt.Sprintf("Window %d of at most %d: %s.", window, o.Windows, r.score()))
		if busy := readProcessors().busySince(processors); !r.quorate() && busy > overworked {
			o.say(fmt.Sprintf("The processors were %.0f%% busy, which delays the agents; stop other work, or try a smaller --scale.", 100*busy))
		}
		if r.judge.Held() || window >= o.Windows {
			return r, nil
		}
	}
	return nil, err
}

// showWarnings helps to explain a miss.
func (l *Lab) showWarnings(o Options) {
	for _, a := range l.agents {
		if line := a.log.lastWarning(); line != "" {
			o.say(fmt.Sprintf("The last warning on %s: %s", a.node, line))
		}
	}
}
