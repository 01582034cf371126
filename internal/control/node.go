// Package control is one agent's side of the protocol, as a state machine with no clock
// and no I/O. The live agent and the simulator drive the same code. Times are durations
// since any moment that the caller chooses.
//
// A [Node] only joins the parts, and passes messages and samples among them:
//
//	samples ─► estimate ─┬─ demand and load ───────────────────────► rounds ─► rates
//	                     ├─► scheduler ─ classes, and who is backlogged ─► rounds
//	                     └─► paths ─ routes ─► planner ─► method ◄──► rounds
//
// Paths, method and rounds talk to other nodes through package peers.
package control

import (
	"cmp"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/method"
	"github.com/fairway-net/fairway/internal/paths"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/internal/wire"
)

// Config is what a node is made from.
type Config struct {
	Plan *planner.Plan
	Name string
	// Boot must differ between runs of the same node.
	Boot wire.BootID
	rounds.Options
	// Send must be done with the message when it returns. It may lose it.
	Send func(to string, m *wire.Message)
	// Background runs the solves of the whole network.
	Background planner.Background
}

// Node is one agent's state. It is not safe for concurrent use.
type Node struct {
	config Config
	// now is the time of the latest call.
	now time.Duration
	// err is why the node cannot go on.
	err error

	endpoint  *peers.Endpoint
	replays   peers.ReplayFilter
	duplicate peers.DuplicateDetector
	// loopback holds the messages between this node's own roles.
	loopback []wire.Message
	// otherFileUntil has the nodes with another file, and until when that counts.
	otherFileUntil map[string]time.Duration
	escapes        estimate.EscapeDetector

	planner   *planner.Planner
	links     estimate.Links
	epoch     method.Epoch
	method    method.Method
	pricer    *rounds.Pricer
	allocator *rounds.Allocator
	// schedulers follows links.
	schedulers           []*linkScheduler
	schedulersGeneration uint64

	table     paths.Table
	observer  *paths.Observer
	learner   *paths.Learner
	announcer *paths.Announcer
}

// NewNode returns a node with its flows at their safe rates. It sends nothing
// before Advance.
func NewNode(config Config, now time.Duration) (*Node, error) {
	n := &Node{
		config: config, now: now, planner: planner.New(config.Background), otherFileUntil: map[string]time.Duration{},
		duplicate: peers.DuplicateDetector{Boot: config.Boot, StartedAt: now},
	}
	n.endpoint = peers.NewEndpoint(config.Name, config.Boot, n.transmit)
	n.pricer = rounds.NewPricer(n.endpoint, &n.epoch, now)
	n.allocator = rounds.NewAllocator(n.endpoint, &n.epoch, n.planner, config.Options)
	n.observer = paths.NewObserver(n.endpoint, &n.table, &n.links)
	n.learner = paths.NewLearner(&n.table, n.allocator.Usage)
	n.allocator.MissedBy = n.learner.MissedBy
	return n, n.configure(config.Plan)
}

// Reload switches to another version of the network file. Links and flows that
// keep their names keep their estimates, prices, rates and learned paths. After an error
// the node must not be used.
func (n *Node) Reload(plan *planner.Plan, now time.Duration) error {
	n.now = now
	n.epoch.Raise()
	err := n.configure(plan)
	n.method.Reroute(now)
	return err
}

func (n *Node) configure(plan *planner.Plan) error {
	if earlier := n.planner.Plan(); earlier == nil || earlier.File.Method != plan.File.Method {
		n.method = method.New(plan.File.Method, method.Node{
			Endpoint: n.endpoint, Planner: n.planner, Epoch: &n.epoch, Flows: n.allocator, Links: n.pricer,
		})
	}
	n.replays = peers.ReplayFilter{}
	n.table.Configure(plan.Catalog)
	n.planner.SetPlan(plan, n.table.Routing())
	n.links.Configure(plan, n.config.Name, n.config.DryRun)
	n.observer.Configure()
	n.learner.Configure()
	n.announcer = paths.NewAnnouncer(n.endpoint, &n.table, n.now)
	if err := n.method.Configure(n.now); err != nil {
		return err
	}
	if err := n.pricer.Configure(plan.Catalog, n.links.All, n.configureSchedulers(plan.Catalog), n.method, n.now); err != nil {
		return err
	}
	if err := n.allocator.Configure(n.method, n.now); err != nil {
		return err
	}
	n.updateSchedulers()
	return nil
}

// Observe takes a sample. Call Advance after it.
func (n *Node) Observe(traffic *sample.Traffic, now time.Duration) {
	n.now = now
	n.fail(n.allocator.Observe(traffic, now))
	n.links.Add(traffic)
	n.observeSchedulers(traffic)
	n.pricer.CheckLoads(now)
	n.observer.Send(now)
}

// Burst says that packets of a watched flow have begun to wait. Call Glance and Advance after it.
func (n *Node) Burst(flow int, now time.Duration) {
	n.now = now
	n.fail(n.allocator.Burst(flow, now))
}

// Glance follows the flows that are bursting, whose totals read must fill in. It reports whether there
// were any: then call Advance, and call it again in [GlanceEvery].
func (n *Node) Glance(read func([]sample.Glance), now time.Duration) bool {
	glances := n.allocator.Glances()
	if len(glances) == 0 {
		return false
	}
	n.now = now
	read(glances)
	n.fail(n.allocator.ObserveGlances(glances, now))
	return true
}

// Advance does all that is due, and returns when to call it next at the latest.
// After an error the node must not be used.
func (n *Node) Advance(now time.Duration) (time.Duration, error) {
	n.now = now
	for n.err == nil {
		next := min(n.advance(n.allocator), n.advance(n.pricer), n.announcer.Advance(now), n.sendBeacon(), n.advance(n.method))
		if len(n.loopback) == 0 {
			n.updateSchedulers()
			return next, n.err
		}
		messages := n.loopback
		n.loopback = nil
		for i := range messages {
			n.dispatch(n.config.Name, &messages[i])
		}
	}
	return peers.Never, n.err
}

// part does what is due, and returns when to call it next.
type part interface {
	Advance(now time.Duration) (time.Duration, error)
}

func (n *Node) advance(p part) time.Duration {
	next, err := p.Advance(n.now)
	n.fail(err)
	return next
}

func (n *Node) fail(err error) { n.err = cmp.Or(n.err, err) }

// Leave tells the other nodes not to wait for this one.
func (n *Node) Leave() {
	for _, p := range slices.Concat(n.allocator.Peers(), n.pricer.Peers(), n.method.Peers()) {
		p.Send(wire.Message{Kind: wire.Goodbye}, n.now)
	}
}
