package main

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/network"
)

func explainCommand() *cobra.Command {
	var w watching
	command := &cobra.Command{
		Use:   "explain FLOW",
		Short: "Say why a flow gets its rate, and what would raise it",
		Long: `Say why a flow gets its rate: what limits it, the load and price of each link on
its path, the queues that it waits in, and the flows that it competes with. Then
solve the network again, from the live demand, paths and unmanaged load, to show
what it would get with more weight, a min, more capacity or one competitor fewer.
It says where "schedule" or "root_qdisc" would help, and changes nothing.

` + watchHelp + `

Exit status: 0 if any agent was heard; 1 if none was, or NATS is out of reach or
refuses; 2 for bad usage, a bad file or a flow that the file lacks.`,
		Example: "  fairway explain backup --config network.yaml",
		Args:    besideConfig("the name of one flow"),
		ValidArgsFunction: func(_ *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
			// Not w.load: completing must never wait for standard input.
			if file, err := network.Load(w.path, network.Live); err == nil && len(args) == 0 {
				names = flowNames(file)
			}
			return names, cobra.ShellCompDirectiveNoFileComp
		},
		RunE: func(command *cobra.Command, args []string) error {
			file, err := w.load(command)
			if err != nil {
				return err
			}
			index, err := findFlow(file, w.path, args[0])
			if err != nil {
				return err
			}
			snapshot, err := w.snapshot(command.Context(), file)
			if err != nil {
				return err
			}
			return snapshot.Explain(command.Context(), viewOutput(command.OutOrStdout()), index)
		},
	}
	w.addConfigFlag(command)
	w.addTimeoutFlag(command)
	return command
}

func flowNames(file *network.File) []string {
	names := make([]string, len(file.Flows))
	for i := range names {
		names[i] = file.Flows[i].Name
	}
	return names
}

func findFlow(file *network.File, path, name string) (int, error) {
	names := flowNames(file)
	if index := slices.Index(names, name); index >= 0 {
		return index, nil
	}
	hint := cmp.Or(offerNames(name, names), "; 'fairway status' lists its flows")
	return 0, badInput{fmt.Errorf("%s has no flow %q%s", inputName(path), name, hint)}
}
