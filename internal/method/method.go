// Package method puts each way of finding the rates behind one interface, so that the
// rounds are the same for all. The formulas are the solver's; what is here is what a live
// network adds to them: when to start again, and the mirror method's own conversation.
package method

import (
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// Method is one node's part in a method. After an error it must not be used.
type Method interface {
	FlowSide
	LinkSide
	// Configure follows a start or a reload, and Reroute a change of learned paths.
	Configure(now time.Duration) error
	Reroute(now time.Duration)

	// A method may have messages of its own. Receive gets every Orders, Replies and Goodbye.
	// Advance does what is due, and returns when to call it next.
	Receive(from string, m *wire.Message, now time.Duration)
	Advance(now time.Duration) (time.Duration, error)
	// Peers lists all with whom it talks.
	Peers() []*peers.Peer
	// Progress is the number of its iterations, given the number of the node's latest prices.
	Progress(round uint64) uint64
}

// FlowSide is what a node's flows need of the method. Flows and links are numbered as in
// the problem given to StartFlows.
type FlowSide interface {
	// StartFlows starts afresh, with the node's flows and the links that they cross.
	StartFlows(own solver.Problem, now time.Duration) error
	// UpdateFlows comes before each answer, and may start afresh. It reports whether the
	// method has yet to catch up with a change, so that rounds must not rest.
	UpdateFlows(now time.Duration) (behind bool, err error)
	// Flows is the stepper of the latest start.
	Flows() solver.FlowStepper
	// PathPrice is what a flow pays for one Mbit/s.
	PathPrice(quotes []solver.Quote, flow int) float64
	// Cost ranks the full links on a flow's path: the highest is the one that limits it.
	Cost(quote solver.Quote, share float64) float64
	// Required lists the peers, other than the owners of links, without which no flow has a price.
	Required() []*peers.Peer
}

// LinkSide is what a node's links need of the method.
type LinkSide interface {
	// StartLinks starts afresh from the links' current quotes.
	StartLinks(quotes []solver.Quote, now time.Duration) error
	// Step is that of [solver.LinkStepper], and may start afresh. Behind is as for UpdateFlows.
	Step(demand []solver.Demand, capacities []float64, quotes []solver.Quote, now time.Duration) (residual float64, behind bool, err error)
	// LinkPrice is the price to show for one of the node's links.
	LinkPrice(link string, quote solver.Quote) float64
}

// Node is what a method sees of the node that runs it.
type Node struct {
	Endpoint *peers.Endpoint
	Planner  *planner.Planner
	Epoch    *Epoch
	Flows    NodeFlows
	Links    NodeLinks
}

// NodeFlows are the node's flows, in the order of [catalog.Catalog.FlowsOf].
type NodeFlows interface {
	// Index finds one of them.
	Index(id catalog.FlowID) (i int, found bool)
	// Bounded is the flow within its minimum and the most that it may have, whatever its demand.
	Bounded(i int) solver.Flow
	// Needs gives what it is known to want.
	Needs(i int) Needs
	// Hurry calls for rounds at once.
	Hurry(now time.Duration)
}

// Needs is what a flow is known to want.
type Needs struct {
	// DemandCap is the most that it is priced at, or 0 if it is greedy.
	DemandCap network.Rate
	// GreedyFrom is its rate when it last turned greedy, or 0.
	GreedyFrom network.Rate
	// Narrowest is the most that its path could carry.
	Narrowest network.Rate
}

// NodeLinks are the node's links, in the order of [catalog.Catalog.LinksOf].
type NodeLinks interface {
	// Available is what one has for managed flows.
	Available(i int) network.Rate
	// AnyDemand reports whether test is true of any live node and link on which it reports.
	AnyDemand(test func(node string, link *catalog.Link) bool) bool
}

// New gives the method of a name in a valid file. It must be configured before use.
func New(name network.Method, node Node) Method {
	switch name {
	case network.FGM:
		return newFGM(node)
	case network.Mirror:
		return newMirror(node)
	default:
		return newScaled(node)
	}
}
