// Package datapath keeps a node's classifiers and token buckets equal to a desired
// state, as interfaces and routes come and go, and samples their counters.
//
// A flow has a bucket at each of its exits: the interface that it names, or else all by
// which its packets can leave. A splitter holds their sum at the flow's rate, and a guard
// at each lets the packets pass if the bucket sends none.
//
// Where an exit is a link of the node's, the flow's bucket is a class of that link's scheduler.
// With `schedule`, flows in transit have classes there too.
//
// It reaches the kernel only through [Kernel] and [Pipeline], which package linux
// implements for a real host and package fake for tests. What fails shows among the
// problems, and is tried again.
//
// [Datapath.Maintain] reconciles the kernel with the desired state, at times that
// depend on how the last attempt went and on what has happened since:
//
//	inSync ──── a change ─────────────► outdated
//	failed ──── a change ─────────────► failedOutdated
//	any state ─ reconciling succeeds ─► inSync
//	any state ─ reconciling fails ────► failed
//
// A change is one to an interface, a route or a flow's exits, or a rate that could not be
// written. When outdated it reconciles within 200 ms, and otherwise once a second.
package datapath

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// Config is what stays the same while a datapath lives.
type Config struct {
	Node string
	// Exempt matches packets that are never shaped.
	Exempt []network.Match
	// DryRun counts, and makes no bucket.
	DryRun bool
	Log    *slog.Logger
	Open   Opener
	// Now is a monotonic clock.
	Now func() time.Duration
}

// Datapath is one node's. Its flows are numbered as in [catalog.Catalog.FlowsOf], and
// lists of settings follow that too. It is not safe for concurrent use.
type Datapath struct {
	config Config
	// kernel is nil on a node that has only ever priced budgets or served NATS.
	kernel Kernel

	catalog   *catalog.Catalog
	flows     []flow
	links     []link
	layouts   map[Attachment]*layout
	pipelines map[Attachment]*pipeline
	// buckets has the IDs of the node's own flows, and of those that its links may schedule.
	buckets   map[catalog.FlowID]BucketID
	schedules []Schedule

	state        syncState
	reconciledAt time.Duration
	// locateFailed says that the kernel did not answer, so it must be asked again.
	locateFailed bool
	traffic      sample.Traffic
	sampledAt    time.Duration
	glanced      Counts
	// limitsDueAt is when to look at the links' root qdiscs again.
	limitsDueAt time.Duration

	// problems is by topic, and may hold nil.
	problems           map[string]error
	attachmentProblems map[Attachment]error
}

// placement is where a flow or a link is counted.
type placement struct {
	// attachment has no interface for a budget.
	attachment Attachment
	// pipeline is the attachment's as of the last reconciliation, and may be nil.
	pipeline *pipeline
}

// link is one of the node's own.
type link struct {
	*catalog.Link
	placement
	index, mtu int
	// members are the flows that its scheduler may have, and guard is for those in transit.
	members []*catalog.Flow
	guard   guard
	// dropped is for the scheduler's classes.
	dropped, rootDropped dropCounter
	// carried and carriedUnmatched are as a flow's.
	carried          map[catalog.FlowID]uint64
	carriedUnmatched uint64
}

// New changes nothing. Call Prepare and Start next.
func New(config Config) *Datapath {
	return &Datapath{
		config: config, pipelines: map[Attachment]*pipeline{},
		problems: map[string]error{}, attachmentProblems: map[Attachment]error{},
	}
}

// Prepare gets the right to change the kernel, if a catalog needs that, and refuses a
// catalog that names an interface which cannot serve. It changes nothing.
func (d *Datapath) Prepare(c *catalog.Catalog) error {
	if d.kernel != nil {
		return d.checkInterfaces(d.kernel, c)
	}
	counts := slices.ContainsFunc(c.LinksOf(d.config.Node), func(l *catalog.Link) bool { return !l.IsBudget() })
	if !counts && len(c.FlowsOf(d.config.Node)) == 0 {
		return nil
	}
	kernel, err := d.config.Open()
	if err != nil {
		return err
	}
	if err := d.checkInterfaces(kernel, c); err != nil {
		return errors.Join(err, kernel.Close())
	}
	d.kernel = kernel
	return nil
}

func (d *Datapath) checkInterfaces(kernel Kernel, c *catalog.Catalog) (failures error) {
	checked := map[string]bool{"": true}
	check := func(what, name, iface string, shape bool) {
		if checked[iface] {
			return
		}
		checked[iface] = true
		if err := kernel.CheckInterface(iface, shape); err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s %s: %w", what, name, err))
		}
	}
	for _, f := range c.FlowsOf(d.config.Node) {
		// Whether loopback can be shaped changes with the firewall, so that must not cost the other flows their agent.
		check("flow", f.Name, f.Interface, !d.config.DryRun && f.Interface != loopback)
	}
	for _, l := range c.LinksOf(d.config.Node) {
		check("link", l.Name, l.Interface, false)
	}
	return failures
}

// Start is the first Configure. It also restores the interfaces that an earlier agent
// used and this one does not, and begins the first sample.
func (d *Datapath) Start(c *catalog.Catalog, settings []Setting) error {
	err := d.Configure(c, settings)
	var restored []string
	var sweepErr error
	if d.kernel != nil {
		restored, sweepErr = d.kernel.Sweep()
	} else {
		// This node needs no privileges, and may share its namespace with an agent.
		restored, _ = Cleanup(d.config.Open)
	}
	if len(restored) > 0 {
		d.config.Log.Info("removed what an earlier agent left", "interfaces", strings.Join(restored, ","))
	}
	d.Sample()
	return errors.Join(err, sweepErr)
}

// Configure puts a prepared catalog in force. Flows and links that it shares with the last
// one keep their buckets, queued packets and counted bytes. An interface that is not there
// yet is no error: it is set up when it comes.
func (d *Datapath) Configure(c *catalog.Catalog, settings []Setting) error {
	d.catalog, d.limitsDueAt = c, 0
	d.adoptLinks(c.LinksOf(d.config.Node))
	d.adoptFlows(c.FlowsOf(d.config.Node), settings)
	d.traffic = sample.Traffic{Flows: make([]sample.Flow, len(d.flows)), Links: make([]sample.Link, len(d.links))}
	if d.kernel == nil {
		return nil
	}
	d.locate()
	return d.reconcile()
}

// numberBuckets gives an ID to each flow that may need a bucket here, after adoptLinks.
func (d *Datapath) numberBuckets(own []*catalog.Flow) {
	// The bucket of a flow that goes is taken too, since its packets are still queued there.
	earlier, taken := d.buckets, map[BucketID]bool{}
	for _, id := range earlier {
		taken[id] = true
	}
	d.buckets = map[catalog.FlowID]BucketID{}
	free := BucketID(1)
	number := func(flows []*catalog.Flow) {
		for _, f := range flows {
			if d.buckets[f.ID] = cmp.Or(d.buckets[f.ID], earlier[f.ID]); d.buckets[f.ID] != 0 {
				continue
			}
			for taken[free] {
				free++
			}
			d.buckets[f.ID], taken[free] = free, true
		}
	}
	number(own)
	for _, l := range d.links {
		number(l.members)
	}
}

func (d *Datapath) adoptFlows(flows []*catalog.Flow, settings []Setting) {
	earlier := map[catalog.FlowID]flow{}
	for _, f := range d.flows {
		earlier[f.ID] = f
	}
	d.numberBuckets(flows)
	d.flows = make([]flow, len(flows))
	for i, declared := range flows {
		f, known := earlier[declared.ID]
		if known && (f.Interface != declared.Interface || !reflect.DeepEqual(f.Match, declared.Match)) {
			f.seenOn = nil
		}
		f.Flow, f.bucket = declared, d.buckets[declared.ID]
		f.set(settings[i])
		d.flows[i] = f
	}
}

func (d *Datapath) adoptLinks(links []*catalog.Link) {
	earlier := map[string]link{}
	for _, l := range d.links {
		earlier[l.Name] = l
	}
	d.links = make([]link, len(links))
	for i, declared := range links {
		l := earlier[declared.Name]
		l.Link, l.index, l.members = declared, i, d.catalog.Schedulable(declared)
		d.links[i] = l
	}
}

// Apply sets every bucket.
func (d *Datapath) Apply(settings []Setting) {
	for i, setting := range settings {
		d.flows[i].set(setting)
	}
	d.writeSettings()
}

func (d *Datapath) writeSettings() {
	for at, p := range d.pipelines {
		if p.catalog != d.catalog {
			continue // It could not be set up anew, and keeps its last rates.
		}
		if err := d.write(p); err != nil {
			d.attachmentProblems[at], d.state = err, d.state.afterChange()
		}
	}
}

// Rate is what a flow's buckets in the kernel hold it to, or 0 if it has none. In a dry run
// it is the rate that they would.
func (d *Datapath) Rate(i int) network.Rate {
	if d.config.DryRun {
		return d.flows[i].setting.Rate
	}
	return d.flows[i].rateInForce()
}

// Problems makes a map of what is wrong at the moment, by topic.
func (d *Datapath) Problems() map[string]error {
	problems := maps.Clone(d.problems)
	for at, err := range d.attachmentProblems {
		problems["interface "+at.String()] = err
	}
	maps.DeleteFunc(problems, func(_ string, err error) bool { return err == nil })
	return problems
}

// Restore leaves the namespace as if no agent had run. Only Close may follow.
func (d *Datapath) Restore() (err error) {
	if d.kernel == nil {
		return nil
	}
	for _, p := range d.pipelines {
		err = errors.Join(err, p.detach())
	}
	// An Attach that failed half-way may have left something too.
	_, sweepErr := d.kernel.Sweep()
	return errors.Join(err, sweepErr)
}

// Close leaves the kernel as it is.
func (d *Datapath) Close() error {
	if d.kernel == nil {
		return nil
	}
	return d.kernel.Close()
}

// Cleanup removes all that any agent left, and names the interfaces that it restored.
func Cleanup(open Opener) ([]string, error) {
	kernel, err := open()
	if err != nil {
		return nil, err
	}
	restored, err := kernel.Sweep()
	return restored, errors.Join(err, kernel.Close())
}
