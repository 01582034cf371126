package agent

import (
	"math"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/network"
)

// statusBuilder puts a node's state in the form that observers get.
type statusBuilder struct {
	name, version string
	dryRun        bool
	node          *control.Node
	datapath      *datapath.Datapath
}

// statuses has one for each flow and link, and then the node's.
func (r *statusBuilder) statuses(c *catalog.Catalog, m *meter, problems []string) []bus.Status {
	now := time.Now().UTC()
	statuses := make([]bus.Status, 0, len(m.flows)+len(m.links)+1)
	for i, flow := range m.flows {
		statuses = append(statuses, r.flowStatus(i, flow, m.rate(flow.bytes), now))
	}
	for i, link := range m.links {
		statuses = append(statuses, r.linkStatus(i, link.Link, m.rate(link.bytes), now))
	}
	status := r.nodeStatus(c, "running")
	if len(problems) > 0 {
		status.State, status.Problems = "degraded", problems
	}
	for _, s := range r.datapath.Shaped() {
		status.Interfaces = append(status.Interfaces, bus.InterfaceStatus{Name: s.Interface, Shaping: string(s.Mode), Reason: s.Reason})
	}
	return append(statuses, status)
}

func (r *statusBuilder) flowStatus(i int, flow meteredFlow, measured network.Rate, now time.Time) bus.FlowStatus {
	view, bucket := r.node.Flow(i), r.datapath.Rate(i)
	status := bus.FlowStatus{
		Name: flow.Name, Node: r.name, Time: now, Rate: whole(bucket), Measured: whole(measured),
		Price: view.Price, Path: view.Path, Shares: view.Shares, PathConflict: view.Conflict,
		LimitedBy: view.LimitedBy, Matched: flow.matched,
	}
	if share := r.node.Rate(i); r.node.Ceiling(i) > share && bucket > share {
		status.Rate, status.Ceiling = whole(share), whole(bucket)
	}
	if q, found := r.datapath.FlowQueue(i); found {
		// A flow that has only just begun to queue has sent too little to go by.
		status.Queue = queueStatus(q, max(measured, network.Rate(status.Rate), network.Bit))
	}
	return status
}

func (r *statusBuilder) linkStatus(i int, link *catalog.Link, load network.Rate, now time.Time) bus.LinkStatus {
	view := r.node.Link(i)
	status := bus.LinkStatus{
		Name: link.Name, Node: r.name, Time: now, Price: view.Price, Capacity: whole(link.Capacity), Load: whole(load), Unmanaged: whole(view.Unmanaged),
	}
	if link.IsBudget() {
		status.Load = whole(view.Reported)
	}
	q, counted := r.datapath.LinkQueues(i)
	if !counted {
		return status
	}
	both := datapath.Queue{Bytes: q.Root.Bytes + q.Scheduler.Bytes, Dropped: q.Root.Dropped + q.Scheduler.Dropped}
	status.Queue = queueStatus(datapath.QueueReport{Queue: both, DropRate: q.Root.DropRate + q.Scheduler.DropRate}, link.Capacity)
	status.RootQueue = &bus.RootQueue{RootQueueBytes: q.Root.Bytes, RootDropped: q.Root.Dropped, RootDropRate: tenths(q.Root.DropRate)}
	switch {
	case q.Transit:
		status.Scheduling = bus.ScheduleAll
	case q.Borrows:
		status.Scheduling = bus.ScheduleOwn
	}
	return status
}

// queueStatus is for a queue that is served at a rate above 0.
func queueStatus(q datapath.QueueReport, rate network.Rate) *bus.Queue {
	const microseconds = 1e6
	return &bus.Queue{
		QueueBytes: q.Bytes, QueueSeconds: math.Round(8*float64(q.Bytes)/float64(rate)*microseconds) / microseconds,
		Dropped: q.Dropped, DropRate: tenths(q.DropRate),
	}
}

func tenths(x float64) float64 { return math.Round(10*x) / 10 }

func (r *statusBuilder) nodeStatus(c *catalog.Catalog, state string) bus.NodeStatus {
	return bus.NodeStatus{Name: r.name, Time: time.Now().UTC(), Version: r.version, State: state, File: c.DigestHex(), DryRun: r.dryRun}
}

// whole drops fractions of a bit, which only lengthen a message.
func whole(r network.Rate) float64 { return float64(uint64(r + 0.5)) }
