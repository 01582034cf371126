// Command fairway holds a network's traffic at the allocation that maximises its
// total utility. Run it with --help for the commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/version"
	"github.com/fairway-net/fairway/network"
)

// Exit statuses.
const (
	exitFailed   = 1
	exitBadInput = 2
)

// badInput marks an error in the arguments or in a file that they name.
type badInput struct{ error }

// failed marks an error from a command that began to run, as opposed to cobra's
// own, which are all about usage.
type failed struct{ error }

func (f failed) Unwrap() error { return f.error }

func main() {
	os.Exit(execute(os.Args[1:], os.Stdout, os.Stderr))
}

func execute(args []string, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:   "fairway",
		Short: "Hold a network's traffic at the allocation that maximises its total utility",
		Long: `Fairway holds a network's traffic at the allocation that maximises its total
utility. An agent on each host or router measures links, trades prices and rates
with the others over NATS, and sets a token bucket for each flow.

Wherever a file is read, - stands for standard input. Wherever a network file is
taken, --config can name it.

Exit status: 0 done, 1 failed while running, 2 bad usage or bad input.`,
		Version:       version.String(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(
		demoCommand(), withConfigFlag(labCommand()), runCommand(), statusCommand(), topCommand(), explainCommand(),
		initCommand(), withConfigFlag(checkCommand()), classifyCommand(),
		withConfigFlag(solveCommand()), withConfigFlag(simulateCommand()), importCommand(), paperCommand(),
		cleanupCommand(), versionCommand(), manualCommand(), serviceCommand(),
	)
	markFailures(root)
	refuseUnknownTopics(root)
	root.SetFlagErrorFunc(explainFlagError)
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)

	command, err := root.ExecuteC()
	var problems *network.Error
	switch {
	case err == nil:
		return 0
	case errors.As(err, &problems):
		_, _ = fmt.Fprintln(stderr, problems)
		return exitBadInput
	case !errors.As(err, &failed{}):
		_, _ = fmt.Fprintf(stderr, "fairway: %s\nSee '%s --help'.\n", label.Printable(strings.TrimSpace(err.Error())), command.CommandPath())
		return exitBadInput
	}
	_, _ = fmt.Fprintln(stderr, "fairway:", label.Printable(err.Error()))
	if errors.As(err, &badInput{}) || errors.Is(err, bus.ErrCredentials) {
		return exitBadInput
	}
	return exitFailed
}

// markFailures has a command and all below it return their errors as [failed].
func markFailures(command *cobra.Command) {
	if run := command.RunE; run != nil {
		command.RunE = func(c *cobra.Command, args []string) error {
			if err := run(c, args); err != nil {
				return failed{err}
			}
			return nil
		}
	}
	for _, sub := range command.Commands() {
		markFailures(sub)
	}
}

// interruptible gives a context that SIGINT and SIGTERM end.
func interruptible(command *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
}
