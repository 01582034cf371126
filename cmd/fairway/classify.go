package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/tools/capture"
	"github.com/fairway-net/fairway/network"
)

func classifyCommand() *cobra.Command {
	var options capture.Options
	var path, node string
	var asJSON bool
	command := &cobra.Command{
		Use:   "classify CAPTURE",
		Short: "Show which flow takes each packet of a capture",
		Long: `Give each packet of a capture to a flow, as an agent would, and report packets,
bytes and mean rates by flow. The largest conversations that no flow takes are
listed as match lines to paste into the network file. It needs no root.

CAPTURE is pcap or pcapng, plain or gzipped, from an Ethernet or IP interface or
from 'tcpdump -i any'. With - it is standard input, and Ctrl-C ends the reading
and prints the report.

An agent sees only what leaves an interface, so capture with 'tcpdump -Q out' or
use --outgoing. Notes on standard error say where its counts would differ.`,
		Example: `  fairway classify --config network.yaml traffic.pcap
  sudo tcpdump -i eth0 -Q out -s 256 -c 10000 -w - | fairway classify --config network.yaml -`,
		Args: oneInput("capture file"),
		RunE: func(command *cobra.Command, args []string) error {
			if options.Top < 0 || options.Top > capture.MaxConversations {
				return badInput{fmt.Errorf("--top must be from 0 to %d, not %d", capture.MaxConversations, options.Top)}
			}
			file, err := network.Load(path)
			if err != nil {
				return err
			}
			options.Flows = file.Flows
			if options.Exempt, err = natsTraffic(file, path, node); err != nil {
				return err
			}
			return classify(command, args[0], options, asJSON)
		},
	}
	flags := command.Flags()
	flags.StringVar(&path, "config", defaultConfig, "the network `file`")
	flags.StringVar(&node, "node", "", "the `node` that the capture is from, which decides what is NATS traffic (default: the host name, if it is a node)")
	flags.BoolVar(&options.Outgoing, "outgoing", false, "leave out packets that the capture marks as received")
	flags.IntVar(&options.Top, "top", 10, "the `number` of unmatched conversations to list")
	flags.BoolVar(&asJSON, "json", false, "print one JSON object")
	return command
}

// natsTraffic gives what a node's agent exempts. Captures are often read on a
// machine outside the network, which then stands for a node without the server.
func natsTraffic(file *network.File, path, wanted string) ([]network.Match, error) {
	node, err := chooseNode(file, path, wanted)
	switch nodes := file.Nodes(); {
	case err == nil:
	case wanted != "":
		return nil, err
	case len(nodes) == 1:
		node = nodes[0]
	default:
		node = "(outside)" // Not a legal name, so never the server's.
	}
	return bus.Config{Node: node, NATS: file.NATS}.Traffic()
}

func classify(command *cobra.Command, path string, options capture.Options, asJSON bool) error {
	name, input, err := openInput(command, path)
	if err != nil {
		return err
	}
	if path == "-" {
		ctx, stop := interruptible(command)
		defer stop()
		input = untilDone(ctx, input)
	}
	defer func() { _ = input.Close() }()
	summary, err := capture.Summarise(input, options)
	if err != nil {
		return badInput{fmt.Errorf("%s: %w", label.Path(name), err)}
	}
	write := summary.WriteTable
	if asJSON {
		write = summary.WriteJSON
	}
	if err := write(command.OutOrStdout()); err != nil {
		return err
	}
	for _, note := range summary.Notes {
		command.PrintErrln("Note:", note)
	}
	return nil
}

// untilDone ends a stream soon after ctx. Ctrl-C reaches tcpdump too, which needs
// a moment to write what it holds.
func untilDone(ctx context.Context, stream io.Reader) io.ReadCloser {
	reader, writer := io.Pipe()
	go func() {
		_, err := io.Copy(writer, stream)
		writer.CloseWithError(err)
	}()
	context.AfterFunc(ctx, func() {
		time.AfterFunc(500*time.Millisecond, func() { _ = writer.Close() })
	})
	return reader
}
