// Package agent runs Fairway on one node: it measures the node's links, exchanges
// prices and rates with the other agents, and keeps each of the node's flows at
// its rate.
//
// Structs may gain fields, so name the fields in their literals.
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/datapath/linux"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// Config is what an agent needs. Only File and Node are required.
type Config struct {
	File *network.File
	// Node is this agent's name in the file.
	Node string
	// Version is shown to observers.
	Version string
	Log     *slog.Logger
	// DryRun measures, and publishes the rates that it would set, but shapes nothing.
	DryRun bool
	// NATSListen, if not empty, has the addresses at which this node's embedded server listens
	// in place of those in the file's URLs, as it must behind NAT.
	NATSListen []netip.Addr
	// Reloads delivers later versions of the network file.
	Reloads <-chan Reload
	// Ready is called once the node's limits are in force.
	Ready func()
	// Statuses is given what the agent publishes to observers, twice a second for
	// as long as the control loop turns, whether or not NATS is up. It must not
	// block or change them.
	Statuses func([]bus.Status)
}

// Reload is a later version of the network file, or why it could not be read.
// An agent that refuses it says so, and keeps the version that it has.
type Reload struct {
	File *network.File
	Err  error
	// Done, if not nil, is told whether the agent refused it. It must not block.
	Done func(refusal error)
}

// Check says whether agents can run a network file. It needs no privileges.
func Check(file *network.File) error {
	if err := file.Check(network.Live); err != nil {
		return err
	}
	if err := linux.Check(file.Flows); err != nil {
		return &network.Error{Problems: []network.Problem{{Cause: err.Error()}}}
	}
	return nil
}

// Run is the agent. When ctx ends, it restores the host and returns nil. If the
// process dies instead, the last limits stay in force until the next Run adopts
// them or [Cleanup] removes them.
//
// It works on the process's network namespace, in which only one agent can run,
// and needs CAP_NET_ADMIN and CAP_BPF if the node has any interface to work on.
func Run(ctx context.Context, config Config) error {
	began := time.Now()
	return run(ctx, config, environment{
		openKernel: linux.Open,
		openBus:    func(c bus.Config) (messenger, error) { return bus.Open(c) },
		now:        func() time.Duration { return time.Since(began) },
	})
}

// Cleanup removes all that any agent left in the process's network namespace,
// and nothing else. It names the interfaces that it restored. It refuses while
// an agent is running there.
func Cleanup() ([]string, error) { return datapath.Cleanup(linux.Open) }

// environment is all that an agent touches outside itself.
type environment struct {
	openKernel datapath.Opener
	openBus    func(bus.Config) (messenger, error)
	// now is monotonic, so a step of the wall clock changes nothing.
	now func() time.Duration
}

// messenger is the agent's view of [bus.Bus]. It may lose messages, and only Close may block.
type messenger interface {
	Send(to string, data []byte)
	Publish([]bus.Status)
	Inbox() <-chan bus.Delivery
	Health() error
	Close()
}

func run(ctx context.Context, config Config, env environment) error {
	config.Log = cmp.Or(config.Log, slog.Default())
	l, err := open(config, env)
	if err != nil {
		return err
	}
	defer l.bus.Close()
	if err = l.start(); err == nil {
		err = l.run(ctx)
	}
	// Not deferred: a panic is a crash, after which the limits must hold.
	if err = errors.Join(err, l.datapath.Restore(), l.datapath.Close()); err == nil {
		config.Log.Info("stopped; the host is as it was found")
	}
	return err
}

// open does all that can fail without a change to the host.
func open(config Config, env environment) (*loop, error) {
	// Each interface compiles the matches again, with its own buckets. A failure
	// only then would cost the limits that an earlier agent left.
	if err := Check(config.File); err != nil {
		return nil, err
	}
	if !slices.Contains(config.File.Nodes(), config.Node) {
		return nil, fmt.Errorf("the network file has no node %q", config.Node)
	}
	plan, err := planner.NewPlan(config.File, solver.Options{})
	if err != nil {
		return nil, err
	}
	connection := bus.Config{Network: config.File.Name, Node: config.Node, NATS: config.File.NATS, Listen: config.NATSListen, Log: config.Log}
	exempt, err := connection.Traffic()
	if err != nil {
		return nil, err
	}
	d := datapath.New(datapath.Config{
		Node: config.Node, Exempt: exempt, DryRun: config.DryRun, Log: config.Log, Open: env.openKernel, Now: env.now,
	})
	if err := d.Prepare(plan.Catalog); err != nil {
		return nil, err
	}
	b, err := env.openBus(connection)
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	l, err := newLoop(config, plan, d, b, env.now)
	if err != nil {
		b.Close()
		return nil, errors.Join(err, d.Close())
	}
	return l, nil
}
