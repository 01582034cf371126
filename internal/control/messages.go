package control

import (
	"fmt"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/method"
	"github.com/fairway-net/fairway/internal/wire"
)

// transmit adds what every message says of its sender, and sends it on its way.
func (n *Node) transmit(to string, m *wire.Message) {
	plan := n.planner.Plan()
	m.FileDigest, m.Method = plan.Digest, plan.File.Method[0]
	m.PathsDigest, m.Epoch = n.table.Digest(m.Revision()), uint64(n.epoch)
	switch {
	case to == n.config.Name:
		n.loopback = append(n.loopback, m.Clone())
	case !n.duplicate.Silent(n.now):
		n.config.Send(to, m)
	}
}

// sendBeacon returns when to call it next.
func (n *Node) sendBeacon() time.Duration {
	beacon, next := n.duplicate.Advance(n.now)
	if beacon != nil {
		n.config.Send(n.config.Name, beacon)
	}
	return next
}

// Receive takes a message from another node, and keeps it. Call Advance after it.
// An error says why the message was ignored.
func (n *Node) Receive(from string, m *wire.Message, now time.Duration) error {
	n.now = now
	plan := n.planner.Plan()
	switch {
	case from == n.config.Name && m.Kind == wire.Beacon:
		n.duplicate.Receive(m, now)
		return nil
	case from == n.config.Name || !plan.HasNode(from):
		return fmt.Errorf("%q is not another node of this network", from)
	case m.FileDigest != plan.Digest:
		n.otherFileUntil[from] = now + otherFileLasts
	default:
		delete(n.otherFileUntil, from)
	}
	if m.Method != plan.File.Method[0] {
		return nil // The numbers of one method mean nothing to another.
	}
	n.epoch = max(n.epoch, min(method.Epoch(m.Epoch), n.epoch+maxCounterStep))
	furthest := max(n.pricer.Round(), n.allocator.NewestRound()) + maxCounterStep
	m.Round, m.NewestRound = min(m.Round, furthest), min(m.NewestRound, furthest)
	n.dispatch(from, m)
	// Only now, since the digest on an announcement includes what it announces.
	n.announcer.Compare(from, m, now)
	return nil
}

func (n *Node) dispatch(from string, m *wire.Message) {
	switch m.Kind {
	case wire.Prices:
		n.allocator.Receive(from, m, n.now)
	case wire.Report:
		n.pricer.Receive(from, m, n.now)
	case wire.Goodbye:
		n.allocator.Goodbye(from, m, n.now)
		n.pricer.Goodbye(from, m)
		n.method.Receive(from, m, n.now)
	case wire.Orders, wire.Replies:
		n.method.Receive(from, m, n.now)
	case wire.Observations:
		if n.replays.Accept(from, m, n.now) {
			n.rerouteOwn(n.learner.Receive(from, m.Observations, n.now))
		}
	case wire.Routes:
		if n.replays.Accept(from, m, n.now) {
			n.reroute(n.announcer.Receive(from, m, n.now))
		}
	}
}

// reroute follows a change of these flows' routes in the table.
func (n *Node) reroute(changed []*catalog.Flow) {
	for _, flow := range changed {
		n.observer.Watch(flow)
	}
	if len(changed) > 0 {
		n.planner.SetRouting(n.table.Routing())
		n.method.Reroute(n.now)
	}
}

func (n *Node) rerouteOwn(changed []*catalog.Flow) {
	n.reroute(changed)
	for _, flow := range changed {
		n.announcer.Announce(flow, n.now)
	}
	if len(changed) > 0 {
		n.fail(n.allocator.Configure(n.method, n.now))
	}
}
