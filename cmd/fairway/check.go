package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/agent"
	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

func checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE",
		Short: "Validate a network file",
		Long: `Validate a network file, and list every problem with its line. A file with a
match, interface or nats key must have all that agents need; any other must have
all that 'solve' needs. It needs no root and changes nothing.`,
		Example: "  fairway check examples/two-routers.yaml",
		Args:    oneFile,
		RunE: func(command *cobra.Command, args []string) error {
			file, err := loadNetwork(command, args[0], network.Intended)
			if err != nil {
				return err
			}
			use := "run and solve"
			if file.Check(network.Live) != nil {
				use = "solve (agents need a node and a match for each flow)"
			} else if err := agent.Check(file); err != nil {
				return err
			} else if len(file.Flows) == 0 {
				use = "run, but shapes nothing until it has flows"
			} else if file.Check(network.Offline) != nil {
				use = "run (solve needs a path or a max that limits each flow)"
			}
			_, err = fmt.Fprintf(command.OutOrStdout(), "Network %s has %s, %s and %s, and is valid for %s.\n", file.Name,
				label.Count(len(file.Nodes()), "node"), label.Count(len(file.Links), "link"), label.Count(len(file.Flows), "flow"), use)
			return err
		},
	}
}
