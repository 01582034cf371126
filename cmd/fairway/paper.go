package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/tools/experiment"
)

func paperCommand() *cobra.Command {
	var (
		seed             uint64
		calls            int
		svgPath, csvPath string
	)
	command := &cobra.Command{
		Use:   "paper",
		Short: "Repeat the paper's experiment, and draw its Figure 1",
		Long: `Repeat the experiment of D. Pasechnyuk, "Network utility maximization by
updating individual transmission rates" (2021): 100 flows with quadratic utilities
on 40 links. Hardly any link is shared in the paper's recipe, so a second instance
has a hundred times its density.

Every method gets the same budget of oracle calls, each of which consults one
flow, and stops early only if it can get no further. The table shows where each
ended. The figure plots utility, constraint residual and gap against the calls.`,
		Example: "  fairway paper\n  fairway paper --seed 7 --plot seven.svg --csv seven.csv",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if calls < experiment.LeastCalls {
				return badInput{fmt.Errorf("--calls must be at least %d, not %d", experiment.LeastCalls, calls)}
			}
			if err := checkOutputs("", csvPath, svgPath); err != nil {
				return badInput{err}
			}
			ctx, stop := interruptible(command)
			defer stop()
			outcome, err := experiment.Run(ctx, seed, calls)
			if err != nil {
				return err
			}
			if err := outcome.WriteTable(command.OutOrStdout()); err != nil {
				return err
			}
			if err := saveFile(command, svgPath, outcome.WriteSVG); err != nil {
				return err
			}
			return saveFile(command, csvPath, outcome.WriteCSV)
		},
	}
	flags := command.Flags()
	flags.Uint64Var(&seed, "seed", 1, "the `number` that determines the instances and mirror's draws")
	flags.IntVar(&calls, "calls", 1_000_000, "each method's budget, a `number` of oracle calls")
	flags.StringVar(&svgPath, "plot", "figure1.svg", "draw the figure in this SVG `file`; empty for none")
	flags.StringVar(&csvPath, "csv", "", "write the figure's data to this `file`")
	return command
}
