package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/tools/report"
	"github.com/fairway-net/fairway/internal/tools/trace"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// offline is what solve and simulate share: the choice of method, and the outputs.
type offline struct {
	command                 *cobra.Command
	method, lipschitz, step string
	options                 solver.Options
	asJSON                  bool
	csvPath, svgPath        string

	trace trace.Trace
	// The next line of progress is due at progressAt.
	began, progressAt time.Time
	progressEvery     time.Duration
}

func (o *offline) addFlags(command *cobra.Command) {
	o.command = command
	flags := command.Flags()
	flags.StringVar(&o.method, "method", "", "the `name` of a method, in place of the file's: scaled, fgm or mirror")
	flags.StringVar(&o.lipschitz, "lipschitz", "eigenvalue", "fgm: the `bound` that gives L: eigenvalue or nnz")
	flags.Float64Var(&o.options.Smoothing, "smoothing", 0, "fgm: the `gap` given up to smooth linear utilities (default: half the tolerance in solve, 0.01 in simulate)")
	flags.StringVar(&o.step, "step", "adaptive", "mirror: the `rule` for steps: adaptive, fixed (the paper's) or proven (shorter)")
	flags.Float64Var(&o.options.Epsilon, "epsilon", 0, "mirror: the ε of fixed and proven steps, a `number` of Mbit/s (default: 1% of the narrowest link)")
	flags.Uint64Var(&o.options.Seed, "seed", 0, "the `number` that determines everything random")
	flags.BoolVar(&o.asJSON, "json", false, "print one JSON object")
	flags.StringVar(&o.csvPath, "trace", "", "write the course of the run to a CSV `file`")
	flags.StringVar(&o.svgPath, "plot", "", "draw the convergence in an SVG `file`")
}

// load checks the flags and reads the file, with the method that they choose.
func (o *offline) load(path string) (*network.File, error) {
	var method network.Method
	var err error
	if o.method != "" {
		if method, err = network.ParseMethod(o.method); err != nil {
			return nil, badInput{fmt.Errorf("--method %w", err)}
		}
	}
	var known bool
	if o.options.Lipschitz, known = map[string]solver.Lipschitz{"eigenvalue": solver.Eigenvalue, "nnz": solver.NonZeros}[o.lipschitz]; !known {
		return nil, badInput{fmt.Errorf("--lipschitz is eigenvalue or nnz, not %q", o.lipschitz)}
	}
	if o.options.Step, known = map[string]solver.Step{"adaptive": solver.AdaptiveStep, "fixed": solver.FixedStep, "proven": solver.ProvenStep}[o.step]; !known {
		return nil, badInput{fmt.Errorf("--step is adaptive, fixed or proven, not %q", o.step)}
	}
	if s := o.options.Smoothing; !(s >= 0 && s <= 1) {
		return nil, badInput{fmt.Errorf("--smoothing must be from 0 to 1, not %v", s)}
	}
	if e := o.options.Epsilon; !(e >= 0 && e <= 1e18) {
		return nil, badInput{fmt.Errorf("--epsilon must be from 0 to 1e18, not %v", e)}
	}
	if err := checkOutputs(path, o.csvPath, o.svgPath); err != nil {
		return nil, badInput{err}
	}
	file, err := loadNetwork(o.command, path, network.Offline)
	if err != nil {
		return nil, err
	}
	// Each line of progress costs a certificate, which grows with the network.
	o.progressEvery = max(2*time.Second, time.Duration(len(file.Flows))*5*time.Microsecond)
	if method != "" {
		file.Method = method
	}
	for _, option := range [][2]string{{"lipschitz", "fgm"}, {"smoothing", "fgm"}, {"step", "mirror"}, {"epsilon", "mirror"}} {
		if o.command.Flags().Changed(option[0]) && string(file.Method) != option[1] {
			return nil, badInput{fmt.Errorf("--%s is for the %s method, and the method is %s", option[0], option[1], file.Method)}
		}
	}
	o.options.Method, o.trace.Title = solver.Method(file.Method), fmt.Sprintf("%s on network %s", file.Method, file.Name)
	return file, nil
}

// begin starts the clock.
func (o *offline) begin() {
	o.began = time.Now()
	o.progressAt = o.began.Add(o.progressEvery)
}

func (o *offline) tracing() bool { return o.csvPath != "" || o.svgPath != "" }

// due reports whether an iteration is wanted for the trace or for progress.
func (o *offline) due(iteration int) bool {
	// A step of mirror takes less time than a look at the clock.
	looks := o.options.Method != solver.Mirror || iteration%1024 == 0
	return o.tracing() && o.trace.Due(iteration) || looks && time.Now().After(o.progressAt)
}

func (o *offline) record(r solver.Result, values ...float64) {
	if o.tracing() {
		o.trace.Add(r.Iterations, values...)
	}
	if now := time.Now(); now.After(o.progressAt) {
		o.progressAt = now.Add(o.progressEvery)
		o.command.PrintErrf("%.0f s: %s %d, gap %.2g\n", now.Sub(o.began).Seconds(), o.trace.Columns[0], r.Iterations, r.Gap)
	}
}

// finish writes the result and the outputs.
func (o *offline) finish(a report.Allocation) error {
	a.Elapsed = time.Since(o.began)
	write := a.WriteTable
	if o.asJSON {
		write = a.WriteJSON
	}
	return errors.Join(write(o.command.OutOrStdout()),
		saveFile(o.command, o.csvPath, o.trace.WriteCSV), saveFile(o.command, o.svgPath, o.trace.WriteSVG))
}

// nameFault turns the solver's refusal into bad input, with the name of the flow
// or link at fault.
func nameFault(file *network.File, path string, err error) error {
	var flow *solver.FlowError
	var link *solver.LinkError
	switch {
	case errors.As(err, &flow):
		err = fmt.Errorf("%s: flow %q: %w", inputName(path), file.Flows[flow.Flow].Name, flow.Err)
	case errors.As(err, &link):
		err = fmt.Errorf("%s: link %q: %w", inputName(path), file.Links[link.Link].Name, link.Err)
	}
	return badInput{err}
}
