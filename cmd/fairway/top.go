package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/gdamore/tcell/v2"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/fairway-net/fairway/internal/tools/view"
)

func topCommand() *cobra.Command {
	var w watching
	command := &cobra.Command{
		Use:   "top",
		Short: "Watch the live network on a full screen",
		Long: `Watch nodes with their health, links with their load, queue and price, and
flows with their queue, their allowed and measured rate and its last ten seconds.
"!" marks what needs attention. If NATS is lost, it says so and keeps trying.

` + view.Keys + "\n\n" + watchHelp,
		Example: "  fairway top --config network.yaml",
		Args:    configOnly,
		RunE: func(command *cobra.Command, _ []string) error {
			file, err := w.load(command)
			if err != nil {
				return err
			}
			if out, isFile := command.OutOrStdout().(*os.File); !isFile || !term.IsTerminal(int(out.Fd())) {
				return badInput{errors.New("top needs a terminal; for a pipe or a file, use 'fairway status'")}
			}
			ctx, stop := interruptible(command)
			defer stop()
			board, statuses, err := w.watch(ctx, file)
			if err != nil {
				return err
			}
			screen, err := tcell.NewScreen()
			if err == nil {
				err = screen.Init()
			}
			if err != nil {
				return fmt.Errorf("taking over the terminal (TERM=%q): %w; 'fairway status' works on any", os.Getenv("TERM"), err)
			}
			defer screen.Fini()
			return view.Top(ctx, screen, board, statuses)
		},
	}
	w.addConfigFlag(command)
	return command
}
