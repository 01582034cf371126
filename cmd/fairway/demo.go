package main

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/lab/demo"
)

func demoCommand() *cobra.Command {
	var plotPath string
	command := &cobra.Command{
		Use:   "demo",
		Short: "Show the whole loop on real traffic, in namespaces of its own",
		Long: `Build a small network in network namespaces, run five flows of real traffic over
it without agents and then with them, have one flow leave and return, and compare
what the receivers measured with the optimum. The exit status is 1 unless every
flow stays within 3% of it for three seconds after each change.

It needs root, and goes through sudo without it. It does not touch this
machine's interfaces, and leaves nothing behind.`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if err := checkOutputsOfRoot("", "", plotPath); err != nil {
				return badInput{err}
			}
			return inNamespaces(command, func(ctx context.Context) error {
				var plot bytes.Buffer
				err := demo.Run(ctx, demo.Outputs{Results: command.OutOrStdout(), Progress: command.ErrOrStderr(), Plot: &plot})
				if plot.Len() > 0 {
					err = errors.Join(err, saveFile(command, plotPath, func(w io.Writer) error { _, err := plot.WriteTo(w); return err }))
				}
				return err
			})
		},
	}
	command.Flags().StringVar(&plotPath, "plot", "", "draw the rates over time in an SVG `file`")
	return command
}
