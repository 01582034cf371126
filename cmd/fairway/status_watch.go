package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/tools/view"
	"github.com/fairway-net/fairway/network"
)

const watchHelp = `It needs no root, only the network file and a way to its NATS server. It logs in
with nats.observer, or else as agents do. On the node that embeds the server it
needs no login.`

// watching is what status, top and explain have in common.
type watching struct {
	path    string
	timeout time.Duration
}

func (w *watching) addConfigFlag(command *cobra.Command) {
	command.Flags().StringVar(&w.path, "config", defaultConfig, configUsage)
}

func (w *watching) addTimeoutFlag(command *cobra.Command) {
	command.Flags().DurationVar(&w.timeout, "timeout", view.SilentAfter, "the longest `time` to wait for reports, which come twice a second")
}

func (w *watching) load(command *cobra.Command) (*network.File, error) {
	return loadNetwork(command, w.path, network.Live)
}

// watch listens until ctx ends.
func (w *watching) watch(ctx context.Context, file *network.File) (*view.Board, <-chan bus.Status, error) {
	indexed, err := catalog.New(file)
	if err != nil {
		return nil, nil, badInput{fmt.Errorf("%s: %w", inputName(w.path), err)}
	}
	statuses, err := bus.Watch(ctx, file.Name, file.NATS)
	if err != nil {
		// It can quote the server.
		return nil, nil, view.CleanError(err)
	}
	return view.NewBoard(file, indexed.DigestHex(), time.Now()), statuses, nil
}

// snapshot fails unless some agent is heard.
func (w *watching) snapshot(ctx context.Context, file *network.File) (*view.Snapshot, error) {
	if w.timeout <= 0 {
		return nil, badInput{errors.New("--timeout must be above 0, such as 5s")}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	board, statuses, err := w.watch(ctx, file)
	if err != nil {
		return nil, err
	}
	snapshot, err := board.Gather(ctx, statuses, w.timeout)
	if err == nil && !snapshot.Heard() {
		err = fmt.Errorf("NATS answers, but no agent of network %q reported within %s; are they running, and with this file?", file.Name, w.timeout)
	}
	return snapshot, err
}

// viewOutput fits and colours only what goes to a terminal.
func viewOutput(w io.Writer) view.Output {
	out := view.Output{Writer: w}
	if f, isFile := w.(*os.File); isFile && term.IsTerminal(int(f.Fd())) {
		out.Width, _, _ = term.GetSize(int(f.Fd())) // Without a size, nothing is cut.
		out.Colour = os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
	}
	return out
}
