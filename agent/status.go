package agent

import (
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/network"
)

// statusBuilder puts a node's state in the form that observers get.
type statusBuilder struct {
	name, version string
	dryRun        bool
	node          *control.Node
	bucketRate    func(flow int) network.Rate
}

// statuses has one for each flow and link, and then the node's.
func (r *statusBuilder) statuses(c *catalog.Catalog, m *meter, problems []string) []bus.Status {
	now := time.Now().UTC()
	statuses := make([]bus.Status, 0, len(m.flows)+len(m.links)+1)
	for i, flow := range m.flows {
		view := r.node.Flow(i)
		statuses = append(statuses, bus.FlowStatus{
			Name: flow.Name, Node: r.name, Time: now, Rate: whole(r.bucketRate(i)), Measured: whole(m.rate(flow.bytes)),
			Price: view.Price, Path: view.Path, Shares: view.Shares, PathConflict: view.Conflict,
			LimitedBy: view.LimitedBy, Matched: flow.matched,
		})
	}
	for i, link := range m.links {
		view := r.node.Link(i)
		status := bus.LinkStatus{
			Name: link.Name, Node: r.name, Time: now, Price: view.Price,
			Capacity: whole(link.Capacity), Load: whole(m.rate(link.bytes)), Unmanaged: whole(view.Unmanaged),
		}
		if link.IsBudget() {
			status.Load = whole(view.Reported)
		}
		statuses = append(statuses, status)
	}
	status := r.nodeStatus(c, "running")
	if len(problems) > 0 {
		status.State, status.Problems = "degraded", problems
	}
	return append(statuses, status)
}

func (r *statusBuilder) nodeStatus(c *catalog.Catalog, state string) bus.NodeStatus {
	return bus.NodeStatus{Name: r.name, Time: time.Now().UTC(), Version: r.version, State: state, File: c.DigestHex(), DryRun: r.dryRun}
}

// whole drops fractions of a bit, which only lengthen a message.
func whole(r network.Rate) float64 { return float64(uint64(r + 0.5)) }
