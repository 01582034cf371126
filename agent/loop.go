package agent

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/internal/wire"
)

const (
	// A flow's start or stop shows after three samples. They come half as often
	// with more than manyFlows, where each means reading very many counters.
	sampleEvery = 25 * time.Millisecond
	manyFlows   = 1000
	// publishEvery is what observers are promised.
	publishEvery = 500 * time.Millisecond
)

// loop measures, prices, exchanges and applies, all on one goroutine.
type loop struct {
	config   Config
	now      func() time.Duration
	plan     *planner.Plan
	node     *control.Node
	datapath *datapath.Datapath
	bus      messenger
	solves   background

	meter         meter
	statusBuilder statusBuilder
	diagnosis     diagnosis

	sampledAt time.Duration
	// glanceAt is when to look at the flows that are bursting, or never.
	glanceAt time.Duration
	// appliedGeneration is that of the rates at the last Apply.
	decided           settings
	appliedGeneration uint64
}

func newLoop(config Config, p *planner.Plan, d *datapath.Datapath, m messenger, now func() time.Duration) (*loop, error) {
	solves := newBackground()
	node, err := control.NewNode(control.Config{
		Plan: p, Name: config.Node, Boot: wire.NewBootID(wire.Current, rand.Uint32()), Options: rounds.Options{DryRun: config.DryRun},
		Send:       func(to string, message *wire.Message) { m.Send(to, message.Encode(nil)) },
		Background: solves.start,
	}, now())
	if err != nil {
		return nil, err
	}
	l := &loop{
		config: config, now: now, node: node, datapath: d, bus: m, solves: solves, glanceAt: peers.Never,
		statusBuilder: statusBuilder{name: config.Node, version: config.Version, dryRun: config.DryRun, node: node, datapath: d},
		diagnosis:     diagnosis{name: config.Node, log: config.Log, logged: map[string]loggedProblem{}},
	}
	l.adopt(p)
	return l, nil
}

// adopt brings the loop's own state into line with a plan.
func (l *loop) adopt(p *planner.Plan) {
	flows := p.FlowsOf(l.config.Node)
	l.plan, l.decided = p, newSettings(len(flows), len(p.LinksOf(l.config.Node)))
	l.meter.adopt(flows, p.LinksOf(l.config.Node))
	l.diagnosis.expectPackets(l.now())
}

// start puts the first limits in force.
func (l *loop) start() error {
	if err := l.datapath.Start(l.plan.Catalog, l.settings()); err != nil {
		return err
	}
	l.logPlan("running")
	if l.config.Ready != nil {
		l.config.Ready()
	}
	return nil
}

func (l *loop) logPlan(event string) {
	node := l.config.Node
	l.config.Log.Info(event, "network", l.plan.File.Name, "node", node, "file", l.plan.DigestHex(), "method", l.plan.File.Method,
		"flows", len(l.plan.FlowsOf(node)), "links", len(l.plan.LinksOf(node)), "dry_run", l.config.DryRun)
}

func (l *loop) period() time.Duration {
	if len(l.plan.Flows) > manyFlows {
		return 2 * sampleEvery
	}
	return sampleEvery
}

// settings gives the datapath the schedules, and returns the flows' settings to go with them.
func (l *loop) settings() []datapath.Setting {
	l.decided.read(l.node)
	l.datapath.SetSchedules(l.decided.schedules)
	return l.decided.flows
}

// run has all the waiting. What it calls goes by l.now alone.
func (l *loop) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer l.solves.stop()
	reloads := prepareReloads(ctx, l.config)
	sampling, err := newTicker(l.period())
	if err != nil {
		return err
	}
	defer sampling.stop()
	due := time.NewTimer(0)
	defer due.Stop()
	for {
		select {
		case <-ctx.Done():
			l.node.Leave()
			l.bus.Publish([]bus.Status{l.statusBuilder.nodeStatus(l.plan.Catalog, "stopped")})
			return nil
		case next := <-reloads:
			if err := l.reload(next); err != nil {
				return err
			}
			if err := sampling.setPeriod(l.period()); err != nil {
				return err
			}
		case delivery := <-l.bus.Inbox():
			l.receive(delivery)
		case <-sampling.ticks:
			l.tick()
		case bucket := <-l.datapath.Bursts():
			l.burst(bucket)
		case finish := <-l.solves.finished:
			finish()
		case <-due.C:
		}
		next, err := l.advance()
		if err != nil {
			return err
		}
		due.Reset(next - l.now())
	}
}

// advance follows every event, and returns when to call it next at the latest.
func (l *loop) advance() (time.Duration, error) {
	// Messages that have arrived must count before any lease is found to have run out.
	for range len(l.bus.Inbox()) {
		l.receive(<-l.bus.Inbox())
	}
	if l.now() >= l.glanceAt {
		l.glance()
	}
	next, err := l.node.Advance(l.now())
	if err != nil {
		return 0, err
	}
	if generation := l.node.RatesGeneration(); generation != l.appliedGeneration {
		l.appliedGeneration = generation
		l.datapath.Apply(l.settings())
	}
	return min(next, l.glanceAt), nil
}

func (l *loop) burst(bucket datapath.BucketID) {
	if flow, found := l.datapath.FlowOf(bucket); found {
		l.node.Burst(flow, l.now())
		l.glanceAt = min(l.glanceAt, l.now())
	}
}

func (l *loop) glance() {
	l.glanceAt = peers.Never
	if l.node.Glance(l.datapath.Glance, l.now()) {
		l.glanceAt = l.now() + control.GlanceEvery
	}
}

func (l *loop) tick() {
	// After a delay, ticks can come too close together for a sample to mean much.
	if l.now() < l.sampledAt+l.period()/2 {
		return
	}
	l.sample()
	if l.meter.elapsed >= publishEvery-sampleEvery/2 { // The nearest sample, early or late.
		l.publish()
	}
	l.datapath.Maintain()
	l.sampledAt = l.now()
}

func (l *loop) sample() {
	traffic := l.datapath.Sample()
	l.node.Observe(traffic, l.now())
	l.meter.add(traffic)
}

func (l *loop) publish() {
	problems := l.diagnosis.update(findings{
		datapath: l.datapath.Problems(), bus: l.bus.Health(), rounds: l.node.Trouble(), inFile: l.plan.HasNode(l.config.Node),
	}, l.now())
	statuses := l.statusBuilder.statuses(l.plan.Catalog, &l.meter, problems)
	l.bus.Publish(statuses)
	if l.config.Statuses != nil {
		l.config.Statuses(statuses)
	}
	l.diagnosis.warnOfUnmatched(&l.meter, l.now())
	l.meter.restart()
}

func (l *loop) receive(delivery bus.Delivery) {
	message, err := wire.Decode(delivery.Data)
	if err == nil {
		err = l.node.Receive(delivery.From, message, l.now())
	}
	if err != nil {
		l.diagnosis.noteBadMessage(fmt.Errorf("ignoring control messages from %.64q: %w", delivery.From, err), l.now())
	}
}
