package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/text/label"
)

func statusCommand() *cobra.Command {
	var w watching
	var asJSON, strict bool
	command := &cobra.Command{
		Use:   "status",
		Short: "Show the live network's flows, links and nodes",
		Long: `Show each flow's allowed and measured rate, its queue and what limits it; each
link's load, queue and price; and each node's health and way of shaping. "!"
marks what needs attention, and the last lines say why. A narrow terminal gets
fewer columns.

QUEUE is how long a packet waits. A greedy flow's own queue is normal. IN ROOT is
the part of a link's that is in the root qdisc, where it delays all traffic.

It returns as soon as everything in the file has reported, or a second later if
a root qdisc has a long queue. What has not reported by the timeout is silent.

--json prints {"flows": [...], "links": [...], "nodes": [...]} in the file's
order, with rates in bit/s, and the warnings on standard error. An entry that was
not heard has "silent": true. A figure that is not known is null.

` + watchHelp + `

Exit status: 0 if any agent was heard; 1 if none was, or NATS is out of reach or
refuses, or --strict finds a warning; 2 for bad usage or a bad file.`,
		Example: "  fairway status --config network.yaml\n  fairway status --json | jq '.flows[] | {name, rate_bps}'",
		Args:    configOnly,
		RunE: func(command *cobra.Command, _ []string) error {
			file, err := w.load(command)
			if err != nil {
				return err
			}
			snapshot, err := w.snapshot(command.Context(), file)
			if err != nil {
				return err
			}
			if asJSON {
				err = errors.Join(snapshot.WriteJSON(command.OutOrStdout()), snapshot.WriteWarnings(viewOutput(command.ErrOrStderr())))
			} else {
				err = snapshot.WriteTables(viewOutput(command.OutOrStdout()))
			}
			if err == nil && strict && snapshot.Warnings() > 0 {
				return fmt.Errorf("network %s has %s", file.Name, label.Count(snapshot.Warnings(), "warning"))
			}
			return err
		},
	}
	w.addConfigFlag(command)
	w.addTimeoutFlag(command)
	command.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	command.Flags().BoolVar(&strict, "strict", false, "exit with status 1 if there is any warning")
	return command
}
