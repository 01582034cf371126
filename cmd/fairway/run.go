package main

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/agent"
	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/service"
	"github.com/fairway-net/fairway/internal/version"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/systemd"
)

const defaultConfig = "/etc/fairway/network.yaml"

func runCommand() *cobra.Command {
	var path, node, metricsAddress, socket string
	var listen []string
	var dryRun bool
	command := &cobra.Command{
		Use:   "run",
		Short: "Run this node's agent",
		Long: `Run this node's agent: measure its links, trade prices and rates with the other
agents, and shape its flows. Agents can start in any order.

SIGHUP applies a changed network file; a bad one is refused, and the old one
stays in force.

SIGTERM or Ctrl-C restores the host. After a crash the last limits stay in force
until an agent adopts them or 'fairway cleanup' removes them. SIGUSR2 ends the
agent and leaves them in the same way, for a restart without a gap.

It needs root, or CAP_NET_ADMIN and CAP_BPF.`,
		Example: "  sudo fairway run --config network.yaml --node r1",
		Args:    configOnly,
		RunE: func(command *cobra.Command, _ []string) error {
			tuneRuntime()
			// A closed log pipe must not end the agent with its limits in place.
			signal.Ignore(syscall.SIGPIPE)
			ctx, stop := interruptible(command)
			defer stop()
			hangups, handover := make(chan os.Signal, 1), make(chan os.Signal, 1)
			signal.Notify(hangups, syscall.SIGHUP)
			signal.Notify(handover, syscall.SIGUSR2)
			file, err := loadNetwork(command, path, network.Live)
			if err != nil {
				return err
			}
			if node, err = chooseNode(file, path, node); err != nil {
				return err
			}
			addresses, err := parseNATSListen(listen, file, path, node)
			if err != nil {
				return err
			}
			log := slog.New(systemd.LogHandler(command.ErrOrStderr()))
			record, stopMetrics, err := serveMetrics(metricsAddress, file.Name, node, log)
			if err != nil {
				return err
			}
			defer stopMetrics()
			tell := func(err error) {
				if err != nil {
					log.Warn(err.Error())
				}
			}
			r := &reloader{path: path, reloads: make(chan agent.Reload)}
			go r.follow(ctx, hangups)
			if socket != "" {
				if err := service.ServeReloads(ctx, socket, func() error { return r.reload(ctx) }); err != nil {
					return err
				}
			}
			defer context.AfterFunc(ctx, func() { tell(systemd.Stopping()) })()
			alive := systemd.Watchdog(ctx, tell)
			ended := make(chan error, 1)
			go func() {
				ended <- agent.Run(ctx, agent.Config{
					File: file, Node: node, Version: version.String(), Log: log, DryRun: dryRun, NATSListen: addresses, Reloads: r.reloads,
					Ready: func() {
						tell(systemd.Ready())
						go debug.FreeOSMemory() // Setting up takes several times the memory of running.
					},
					Statuses: func(statuses []bus.Status) { record(statuses); alive() },
				})
			}()
			select {
			case err := <-ended:
				return err
			case <-handover:
				// Whatever the agent is in the middle of, the next can adopt it, as after a crash.
				log.Info("leaving the limits in force for the next agent")
				os.Exit(0) // Returning would end ctx, which has the agent restore the host.
				return nil
			}
		},
	}
	command.Flags().StringVar(&path, "config", defaultConfig, configUsage)
	command.Flags().StringVar(&node, "node", "", "this node's `name` in the file (default: the host name, up to its first dot)")
	command.Flags().BoolVar(&dryRun, "dry-run", false, "measure, and publish the rates that it would set, but shape nothing")
	command.Flags().StringVar(&metricsAddress, "metrics", "", metricsUsage)
	command.Flags().StringSliceVar(&listen, "nats-listen", nil,
		"the embedded NATS server listens on these `addresses`, not on those in nats.urls, as it must behind NAT; 0.0.0.0 is all")
	command.Flags().StringVar(&socket, "reload-socket", "", "answer the service's reload requests on this Unix socket `path`")
	return command
}

func parseNATSListen(values []string, file *network.File, path, node string) ([]netip.Addr, error) {
	if len(values) > 0 && file.NATS.Server != node {
		return nil, badInput{fmt.Errorf("--nats-listen is for the node that embeds the server, and %s does not name %s in nats.server", inputName(path), node)}
	}
	var addresses []netip.Addr
	for _, value := range values {
		address, err := netip.ParseAddr(strings.Trim(value, " []"))
		if err != nil || address.IsMulticast() {
			return nil, badInput{fmt.Errorf("--nats-listen: %q is not an address of a host, such as 10.0.0.5; the port is that in nats.urls", value)}
		}
		addresses = append(addresses, address)
	}
	return addresses, nil
}

func chooseNode(file *network.File, path, node string) (string, error) {
	advice := ""
	if node == "" {
		host, err := os.Hostname()
		if err != nil {
			return "", fmt.Errorf("reading the host name, for want of --node: %w", err)
		}
		node, _, _ = strings.Cut(host, ".")
		// This is the spelling that `check` offers for a name with dots.
		if whole := strings.ReplaceAll(host, ".", "-"); slices.Contains(file.Nodes(), whole) {
			node = whole
		}
		advice = " (the host name; choose another with --node)"
	}
	nodes := file.Nodes()
	if slices.Contains(nodes, node) {
		return node, nil
	}
	return "", badInput{fmt.Errorf("%s has no node %q%s%s", inputName(path), node, advice, offerNames(node, nodes))}
}
