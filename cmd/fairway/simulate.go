package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/tools/report"
	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

func simulateCommand() *cobra.Command {
	o, options := &offline{}, sim.Options{}
	command := &cobra.Command{
		Use:   "simulate FILE",
		Short: "Run the agents' protocol in memory, from a cold start",
		Long: `Run the agents' real protocol on an in-memory bus with a virtual clock, from a
cold start and with every flow greedy. The same seed gives the same run.

A round is one step of every link's price, and takes at least 5 ms; under mirror
it is one step of the centre, and takes at least 1 ms. Lost and late messages are
waited for, so they cost time and messages, and no rounds.

The run has converged if every rate is within 1% of the optimum; under fgm and
mirror, also if the gap is within the method's default tolerance. Linear flows
can need thousands of rounds. The exit status is 0 either way.`,
		Example: "  fairway simulate examples/parking-lot.yaml --rounds 50 --loss 5% --delay 15ms --plot run.svg",
		Args:    oneFile,
		RunE:    func(_ *cobra.Command, args []string) error { return simulate(o, options, args[0]) },
	}
	o.addFlags(command)
	flags := command.Flags()
	flags.IntVar(&options.Rounds, "rounds", 100, "the `number` of rounds")
	flags.IntVar(&options.Nodes, "nodes", 8, "the `number` of nodes to make up for flows without one, and as many for links")
	flags.Var((*percentFlag)(&options.Loss), "loss", "the share of messages that are lost")
	flags.Var((*percentFlag)(&options.Reorder), "reorder", "the share of messages that later ones may overtake, by up to three rounds")
	flags.DurationVar(&options.Delay, "delay", 0, "the `time` that each message takes, such as 15ms")
	flags.DurationVar(&options.Jitter, "jitter", 0, "the most `time` that a message takes beyond that")
	return command
}

func simulate(o *offline, options sim.Options, path string) error {
	const longest, mostNodes = 10 * time.Second, 10000
	switch {
	case options.Rounds < 1:
		return badInput{fmt.Errorf("--rounds must be at least 1, not %d", options.Rounds)}
	case options.Nodes < 1 || options.Nodes > mostNodes:
		return badInput{fmt.Errorf("--nodes must be from 1 to %d, not %d", mostNodes, options.Nodes)}
	case min(options.Delay, options.Jitter) < 0 || max(options.Delay, options.Jitter) > longest:
		return badInput{fmt.Errorf("--delay and --jitter must be from 0 to %v", longest)}
	}
	file, err := o.load(path)
	if err != nil {
		return err
	}
	o.trace.Columns = []string{"round", "virtual_seconds", "utility", "gap", "worst_error", "worst_overload", "messages", "bytes"}
	o.trace.Plotted = []string{"gap", "worst_error"}
	options.Seed, options.Tuning, options.ObserveAt = o.options.Seed, o.options, o.due
	options.Observe = func(s sim.Outcome) {
		o.record(s.Result, s.Elapsed.Seconds(), s.Utility, s.Gap, s.WorstMiss.Error, s.WorstOverload, float64(s.Messages), float64(s.Bytes))
	}
	ctx, stop := interruptible(o.command)
	defer stop()
	o.begin()
	s, err := sim.Simulate(ctx, file, options)
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	if err != nil {
		return nameFault(file, path, err)
	}
	return o.finish(report.Allocation{File: file, Result: s.Result, Protocol: &report.Protocol{
		Rounds: s.Iterations, Nodes: s.Nodes, VirtualSeconds: s.Elapsed.Seconds(), Messages: s.Messages, Bytes: s.Bytes,
		WorstOverload: s.WorstOverload, WorstError: s.WorstMiss.Error, Fallbacks: s.Fallbacks,
		Shortfall: shortfall(file, s, options.Rounds),
	}})
}

// shortfall says why a run of so many rounds would not count as converged.
func shortfall(file *network.File, s sim.Outcome, rounds int) string {
	switch {
	case s.Fallbacks > 0 || s.Iterations < rounds:
		return "too few messages arrive in time, so try less --loss, --delay or --jitter"
	case s.Status == solver.Converged:
		return ""
	}
	miss := s.WorstMiss
	who := "flow " + label.Quote(file.Flows[miss.Flow].Name) + " has"
	if miss.Tied > 0 {
		who = fmt.Sprintf("flow %s and %s tied with it have", label.Quote(file.Flows[miss.Flow].Name), label.Count(miss.Tied, "other"))
	}
	return fmt.Sprintf("%s %v, against %v at the optimum. Try more --rounds than %d", who, report.Visible(miss.Rate), report.Visible(miss.Optimum), rounds)
}
