package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/lab"
)

// labFlags are those of the lab command.
type labFlags struct {
	scale, traffic   string
	csvPath, svgPath string
	choices          lab.Choices
	options          lab.Options
}

func labCommand() *cobra.Command {
	f := labFlags{options: lab.Options{Tolerance: 0.05}}
	command := &cobra.Command{
		Use:   "lab FILE",
		Short: "Run any network file as a testbed, in namespaces of its own",
		Long: fmt.Sprintf(`Build a network file's nodes, links and routes in network namespaces, run an agent
on every node and real traffic on every flow, and compare what the receivers
measured with the optimum. The file can be imported, an offline problem or a live
network's: the lab says what it fills in or replaces.

Rates are scaled down until the links carry at most %v in all. Flows from
%v up are TCP. Slower ones are UDP, sent faster than their optimum.

Once the traffic has settled, it is measured in one window after another, until
%d%% of the flows have been within the tolerance for --hold windows in a row. The
exit status is 1 if the windows run out first.

It takes up to %d nodes, %d links and %d flows. It needs root, and goes through
sudo without it. It does not touch this machine's interfaces, and leaves nothing
behind.`, lab.Budget, lab.SlowestTCP, lab.Quorum, lab.MaxNodes, lab.MaxLinks, lab.MaxFlows),
		Example: `  fairway import abilene.txt > abilene.yaml
  fairway lab abilene.yaml --csv rates.csv --plot rates.svg
  fairway lab network.yaml --traffic none    # for your own programs`,
		Args: oneFile,
		RunE: func(command *cobra.Command, args []string) error { return f.run(command, args[0]) },
	}
	flags := command.Flags()
	flags.StringVar(&f.scale, "scale", "", "multiply all rates by this `factor`, such as 1, 0.01 or 1/500 (default: what fits)")
	flags.StringVar(&f.traffic, "traffic", string(lab.Auto), "the `kind` of senders: auto, tcp, udp, or none, which implies --stay")
	flags.BoolVar(&f.options.Stay, "stay", false, "stay up until Ctrl-C, and show how to run programs in the lab")
	flags.DurationVar(&f.options.Settle, "settle", 4*time.Second, "the `time` from the start of the traffic to the first window")
	flags.DurationVar(&f.options.Window, "window", 6*time.Second, "the `time` that rates are averaged over")
	flags.IntVar(&f.options.Windows, "windows", 4, "the largest `number` of windows")
	flags.IntVar(&f.options.Hold, "hold", 2, "the `number` of windows in a row that must meet the optimum, up to --windows")
	flags.Var((*percentFlag)(&f.options.Tolerance), "tolerance", "how far from its optimum a flow may be, as a `percentage`")
	flags.StringVar(&f.csvPath, "csv", "", "write each flow's rates to a CSV `file`")
	flags.StringVar(&f.svgPath, "plot", "", "draw the rates in an SVG `file`")
	return command
}

func (f *labFlags) run(command *cobra.Command, path string) error {
	if !command.Flags().Changed("hold") {
		f.options.Hold = min(f.options.Hold, f.options.Windows)
	}
	if err := f.check(); err != nil {
		return badInput{err}
	}
	if err := checkOutputsOfRoot(path, f.csvPath, f.svgPath); err != nil {
		return badInput{err}
	}
	// A bad file should not cost a password, but a pipe can be read only once.
	info, err := os.Stat(path)
	if os.Geteuid() != 0 && (path == stdinPath || err == nil && !info.Mode().IsRegular()) {
		return throughSudo(command)
	}
	file, err := loadNetwork(command, path)
	if err != nil {
		return err
	}
	plan, err := lab.NewPlan(command.Context(), file, f.choices)
	if err != nil {
		return badInput{fmt.Errorf("%s: %w", inputName(path), err)}
	}
	f.options.Directions, f.options.Progress = command.OutOrStdout(), command.ErrOrStderr()
	f.options.Report = func(r *lab.Results) error {
		return errors.Join(r.WriteTable(command.OutOrStdout()),
			saveFile(command, f.csvPath, r.WriteCSV), saveFile(command, f.svgPath, r.WriteSVG))
	}
	return inNamespaces(command, func(ctx context.Context) error {
		command.PrintErrln(strings.Join(plan.Notes, "\n"))
		return lab.Run(ctx, plan, f.options)
	})
}

// check turns the flags into choices and options.
func (f *labFlags) check() (err error) {
	o := &f.options
	if f.scale != "" {
		if f.choices.Scale, err = parseScale(f.scale); err != nil {
			return err
		}
	}
	o.Traffic = lab.Traffic(strings.ToLower(f.traffic))
	o.Stay = o.Stay || o.Traffic == lab.None
	switch {
	case !slices.Contains([]lab.Traffic{lab.Auto, lab.TCP, lab.UDP, lab.None}, o.Traffic):
		return fmt.Errorf("--traffic is auto, tcp, udp or none, not %q", f.traffic)
	case o.Settle < 0:
		return fmt.Errorf("--settle must be 0s or more, not %v", o.Settle)
	case o.Window < time.Second:
		return fmt.Errorf("--window must be 1s or more, not %v", o.Window)
	case o.Windows < 1:
		return fmt.Errorf("--windows must be 1 or more, not %d", o.Windows)
	case o.Hold < 1 || o.Hold > o.Windows:
		return fmt.Errorf("--hold must be from 1 to --windows, which is %d, not %d", o.Windows, o.Hold)
	case o.Traffic == lab.None && f.csvPath+f.svgPath != "":
		return errors.New("--traffic none measures nothing for --csv or --plot")
	}
	return nil
}

func parseScale(text string) (float64, error) {
	divisor, inverse := strings.CutPrefix(text, "1/")
	factor, err := strconv.ParseFloat(divisor, 64)
	if inverse {
		factor = 1 / factor
	}
	if err != nil || !(factor >= 1e-9 && factor <= 1e9) {
		return 0, fmt.Errorf("--scale is a factor from 1e-9 to 1e9, such as 0.01 or 1/500, not %q", text)
	}
	return factor, nil
}
