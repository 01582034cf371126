package control

import (
	"time"

	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/network"
)

// The node's flows are numbered as in [catalog.Catalog.FlowsOf] of the plan in force, and
// its links as in [catalog.Catalog.LinksOf].

// FlowView is the state of one of the node's flows.
type FlowView struct {
	rounds.FlowView
	// Conflict says how the traffic contradicts the declared path, if it does.
	Conflict string
}

// LinkView is the state of one of the node's links.
type LinkView struct {
	Price     float64
	Unmanaged network.Rate
	// Reported is what the live nodes say that their flows send.
	Reported network.Rate
}

// Round is the number of the node's latest prices or, under the mirror method, of the
// steps that it has coordinated.
func (n *Node) Round() uint64 { return n.method.Progress(n.pricer.Round()) }

// RatesGeneration changes whenever a rate or a class may have.
func (n *Node) RatesGeneration() uint64 { return n.allocator.Generation() + n.schedulersGeneration }

// Rate is the share of flow i.
func (n *Node) Rate(i int) network.Rate { return n.allocator.Rate(i) }

// Ceiling is the rate for its bucket. That is more if a link's scheduler holds it to its share.
func (n *Node) Ceiling(i int) network.Rate { return n.allocator.Ceiling(i) }

// Watched reports whether to call Burst for flow i.
func (n *Node) Watched(i int) bool { return n.allocator.Watched(i) }

// RoundTrip is the one for which to size the queue of flow i.
func (n *Node) RoundTrip(i int) time.Duration { return n.allocator.RoundTrip(i, n.now) }

// Flow describes flow i.
func (n *Node) Flow(i int) FlowView {
	return FlowView{n.allocator.Flow(i), n.learner.Conflict(n.planner.Plan().FlowsOf(n.config.Name)[i].ID, n.now)}
}

// Fallbacks counts the flows that lack a price.
func (n *Node) Fallbacks() int { return n.allocator.Fallbacks() }

// Price is that of link i.
func (n *Node) Price(i int) float64 { return n.pricer.Price(i) }

// Link describes link i.
func (n *Node) Link(i int) LinkView {
	l := n.links.All[i]
	unmanaged, _ := l.Unmanaged(n.now)
	return LinkView{Price: n.Price(i), Unmanaged: unmanaged, Reported: l.Reported()}
}
