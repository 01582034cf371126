package sim

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

const (
	// closeEnough is the error in every rate up to which a run has converged.
	closeEnough = 0.01
	// stalled is the virtual time without a round after which a run gives up.
	stalled = time.Minute
)

// Options describe a run of [Simulate].
type Options struct {
	Conditions
	Rounds int
	// Nodes is how many nodes to make up for the flows without one, and how many
	// more for the links.
	Nodes int
	// Tuning has the options of the paper's methods.
	Tuning solver.Options
	// Observe, if not nil, is called after each round for which ObserveAt is true.
	Observe   func(Outcome)
	ObserveAt func(round int) bool
}

// Outcome is the state of a network after some rounds.
type Outcome struct {
	// Result has the buckets' rates and the links' prices.
	solver.Result
	Nodes           int
	Elapsed         time.Duration // On the virtual clock.
	Messages, Bytes int64
	// WorstOverload is [World.Overload].
	WorstOverload float64
	// WorstMiss is the rate that is furthest from the optimum.
	WorstMiss Miss
	// Fallbacks is the number of flows that are at their safe rate for want of a
	// price. Safe rates are the optimum, but no achievement of the protocol.
	Fallbacks int
}

// Simulate runs a network from a cold start, with every flow greedy, until the
// first node is about to exceed the given rounds. Every path must be declared.
func Simulate(ctx context.Context, file *network.File, options Options) (Outcome, error) {
	s := simulation{problem: model.Problem(file), method: solver.Method(file.Method)}
	solved, err := solver.Solve(ctx, s.problem, solver.Options{})
	if err != nil {
		return Outcome{}, err
	}
	s.optimum = newOptimum(s.problem, solved)
	plan, err := planner.NewPlan(spread(file, options.Nodes), options.Tuning)
	if err != nil {
		return Outcome{}, err
	}
	options.Cold = true
	s.World, s.prices = NewWorld(plan, options.Conditions), make([]float64, len(file.Links))

	var outcome Outcome
	done := false
	s.onRound = func() {
		round := int(s.Round)
		done = round >= options.Rounds
		if done || round > 0 && options.Observe != nil && options.ObserveAt(round) {
			outcome, err = s.outcome()
			if err == nil && options.Observe != nil {
				options.Observe(outcome)
			}
		}
	}
	s.onAdvance = func(name string, node *control.Node) {
		for i, link := range plan.LinksOf(name) {
			s.prices[link.Position] = node.Price(i)
		}
	}
	if err := s.Start(s.nodes...); err != nil {
		return Outcome{}, err
	}
	for moved := true; moved && !done && err == nil && ctx.Err() == nil; {
		round := s.Round
		if failure := s.Run(stalled, func() bool { return done || err != nil || s.Round != round }); failure != nil {
			return Outcome{}, failure
		}
		moved = s.Round != round
	}
	if !done && err == nil {
		outcome, err = s.outcome()
	}
	if err == nil {
		err = ctx.Err()
	}
	return outcome, err
}

type simulation struct {
	*World
	problem solver.Problem
	method  solver.Method
	optimum optimum
	prices  []float64
}

func (s *simulation) outcome() (o Outcome, err error) {
	o = Outcome{Nodes: len(s.nodes), Elapsed: s.Now, Messages: s.Messages, Bytes: s.Bytes, WorstOverload: s.Overload}
	rates := make([]float64, len(s.Rates))
	for i, rate := range s.Rates {
		rates[i] = model.Mbit(rate)
	}
	o.WorstMiss = s.optimum.worstMiss(rates)
	for _, name := range s.nodes {
		o.Fallbacks += s.Node(name).Fallbacks()
	}
	if o.Result, err = solver.Certify(s.problem, rates, s.prices); err != nil {
		return o, err
	}
	o.Iterations, o.Status = int(s.Round), solver.IterationLimit
	// The gap says little of small flows. It is all that the paper's methods aim at.
	gapMet := (s.method == solver.FGM || s.method == solver.Mirror) && o.Gap <= s.method.DefaultTolerance()
	if o.Fallbacks == 0 && (o.WorstMiss.Error <= closeEnough || gapMet) {
		o.Status = solver.Converged
	}
	return o, nil
}

// spread returns a copy of the file in which everything has a node.
func spread(file *network.File, nodes int) *network.File {
	f := *file
	f.Flows, f.Links = slices.Clone(f.Flows), slices.Clone(f.Links)
	// No name in a file has a space, so these are all new.
	for i := range f.Flows {
		if f.Flows[i].Node == "" {
			f.Flows[i].Node = fmt.Sprint("host ", i*min(nodes, len(f.Flows))/len(f.Flows))
		}
	}
	for i := range f.Links {
		if f.Links[i].Node == "" {
			f.Links[i].Node = fmt.Sprint("router ", i*min(nodes, len(f.Links))/len(f.Links))
		}
	}
	if f.Method == network.Mirror && f.Coordinator == "" {
		f.Coordinator = "the centre"
	}
	return &f
}
