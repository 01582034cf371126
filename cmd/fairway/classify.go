package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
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

On its own node, a flow that names an interface takes only what leaves by it. Say
with --node and --interface where the capture is from, if a note asks for that.

An agent sees only what leaves an interface, so capture with 'tcpdump -Q out' or
use --outgoing. Notes on standard error say where its counts would differ.`,
		Example: `  fairway classify --config network.yaml traffic.pcap
  fairway classify --config network.yaml --node gateway --interface wan wan.pcap
  sudo tcpdump -i eth0 -Q out -s 256 -c 10000 -w - | fairway classify --config network.yaml -`,
		Args: besideConfig("one capture file"),
		RunE: func(command *cobra.Command, args []string) error {
			if options.Top < 0 || options.Top > capture.MaxConversations {
				return badInput{fmt.Errorf("--top must be from 0 to %d, not %d", capture.MaxConversations, options.Top)}
			}
			if path == stdinPath && args[0] == stdinPath {
				return badInput{errors.New("the network file and the capture cannot both be standard input")}
			}
			file, err := loadNetwork(command, path)
			if err != nil {
				return err
			}
			options.Flows, options.Links = file.Flows, file.Links
			if options.Node, err = captureNode(file, path, node, options.Interface); err != nil {
				return err
			}
			if options.Exempt, err = natsTraffic(file, options.Node); err != nil {
				return err
			}
			return classify(command, args[0], options, asJSON)
		},
	}
	flags := command.Flags()
	flags.StringVar(&path, "config", defaultConfig, configUsage)
	flags.StringVar(&node, "node", "", "the `node` that the capture is from (default: the host name, if it is a node)")
	flags.StringVar(&options.Interface, "interface", "", "the `name` of the interface that the capture is from (default: the one that a pcapng file records)")
	flags.BoolVar(&options.Outgoing, "outgoing", false, "leave out packets that the capture marks as received")
	flags.IntVar(&options.Top, "top", 10, "the `number` of unmatched conversations to list")
	flags.BoolVar(&asJSON, "json", false, "print one JSON object")
	return command
}

// captureNode finds the node that a capture is from. Captures are often read on a
// machine outside the network, so it may stay unknown, and empty, unless an
// interface is given.
func captureNode(file *network.File, path, wanted, iface string) (string, error) {
	if iface == "any" {
		return "", badInput{errors.New("--interface names one interface; leave it out for a capture from 'tcpdump -i any'")}
	}
	node, err := chooseNode(file, path, wanted)
	if err == nil || wanted != "" {
		return node, err
	}
	nodes := file.Nodes()
	if len(nodes) == 1 {
		return nodes[0], nil
	}
	if iface == "" || len(nodes) == 0 {
		return "", nil
	}
	named := capture.Interfaces(file.Links, file.Flows)
	nodes = slices.DeleteFunc(nodes, func(n string) bool { return !slices.Contains(named[n], iface) })
	if len(nodes) != 1 {
		return "", badInput{fmt.Errorf("%s names interface %s on %s; say with --node which node the capture is from",
			inputName(path), label.Quote(iface), cmp.Or(label.Some(nodes, 6), "no node"))}
	}
	return nodes[0], nil
}

// natsTraffic gives what a node's agent exempts. An unknown node is taken for one without the server.
func natsTraffic(file *network.File, node string) ([]network.Match, error) {
	const outside = "(outside)" // Not a legal name, so never the server's.
	return bus.Config{Node: cmp.Or(node, outside), NATS: file.NATS}.Traffic()
}

func classify(command *cobra.Command, path string, options capture.Options, asJSON bool) error {
	input, err := openInput(command, path)
	if err != nil {
		return err
	}
	if path == stdinPath {
		ctx, stop := interruptible(command)
		defer stop()
		input = untilDone(ctx, input)
	}
	defer func() { _ = input.Close() }()
	summary, err := capture.Summarise(input, options)
	if err != nil {
		return badInput{fmt.Errorf("%s: %w", inputName(path), err)}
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
