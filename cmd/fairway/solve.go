package main

import (
	"cmp"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/tools/report"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

func solveCommand() *cobra.Command {
	o := &offline{}
	command := &cobra.Command{
		Use:   "solve FILE",
		Short: "Compute a network's optimal rates, offline",
		Long: `Compute the rates that maximise a network's total utility, with every flow
active. The rates never overload a link. The duality gap certifies them: no
allocation is better by more than the gap times Σ x u′(x).

If the method stops short of the tolerance, the result is printed all the same,
and the exit status is 1.`,
		Example: "  fairway solve examples/two-routers.yaml\n  fairway solve examples/parking-lot.yaml --method fgm --plot gap.svg --json",
		Args:    oneFile,
		RunE:    func(_ *cobra.Command, args []string) error { return solve(o, args[0]) },
	}
	o.addFlags(command)
	command.Flags().Float64Var(&o.options.Tolerance, "tolerance", 0, fmt.Sprintf("the largest duality `gap` to accept (default: %g for scaled, %g for fgm, %g for mirror)",
		solver.Scaled.DefaultTolerance(), solver.FGM.DefaultTolerance(), solver.Mirror.DefaultTolerance()))
	command.Flags().IntVar(&o.options.MaxIterations, "iterations", 0, "give up after this `number` of iterations (default: by method and size)")
	return command
}

func solve(o *offline, path string) error {
	if t := o.options.Tolerance; o.command.Flags().Changed("tolerance") && !(t > 0 && t < 1) {
		return badInput{fmt.Errorf("--tolerance must be above 0 and below 1, not %v", t)}
	}
	if n := o.options.MaxIterations; o.command.Flags().Changed("iterations") && n < 1 {
		return badInput{fmt.Errorf("--iterations must be at least 1, not %d", n)}
	}
	file, err := o.load(path)
	if err != nil {
		return err
	}
	o.trace.Columns = []string{"iteration", "oracle_calls", "utility", "gap", "raw_utility", "constraint_residual"}
	o.trace.Plotted = []string{"gap", "constraint_residual"}
	o.options.ObserveAt = o.due
	o.options.Observe = func(r solver.Result) {
		o.record(r, float64(r.OracleCalls), r.Utility, r.Gap, r.RawUtility, r.Overload)
	}
	ctx, stop := interruptible(o.command)
	defer stop()
	o.begin()
	result, err := solver.Solve(ctx, model.Problem(file), o.options)
	if err != nil && result.Status != solver.Interrupted {
		return nameFault(file, path, err)
	}
	if err := o.finish(report.Allocation{File: file, Result: result}); err != nil {
		return err
	}
	if starved := starvedFlows(file, result.Rates); len(starved) > 0 {
		o.command.PrintErrf("Note: minimums fill a link and leave nothing for %s, which the utility leaves out.\n", label.Some(starved, 5))
	}
	if result.Status != solver.Converged {
		return fmt.Errorf("%s stopped short (%s) after %d iterations: %s", file.Method, result.Status, result.Iterations, unmet(result, o.options))
	}
	return nil
}

// unmet names the condition that a result has missed, and the flag that would help.
func unmet(r solver.Result, options solver.Options) string {
	tolerance := cmp.Or(options.Tolerance, options.Method.DefaultTolerance())
	reason := fmt.Sprintf("the gap of %.2g is above the tolerance of %g", r.Gap, tolerance)
	switch {
	case r.Gap == math.MaxFloat64:
		reason = "the gap has no bound yet"
	case r.Gap <= tolerance:
		reason = fmt.Sprintf("the gap is within the tolerance of %g, but some link has not settled to a tenth of that, so small flows may be off", tolerance)
	}
	switch r.Status {
	case solver.IterationLimit:
		return reason + "; raise --iterations"
	case solver.PrecisionLimit:
		return reason + "; raise --tolerance"
	default:
		return reason
	}
}

// starvedFlows names those without a rate, to which that is worth minus infinity.
func starvedFlows(file *network.File, rates []float64) (names []string) {
	for i, rate := range rates {
		if flow := &file.Flows[i]; rate == 0 && (flow.Utility.Type == network.Log || flow.Utility.Alpha >= 1) {
			names = append(names, flow.Name)
		}
	}
	return names
}
