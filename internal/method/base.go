package method

import (
	"fmt"
	"time"

	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/solver"
)

// base is a method that lives wholly in the rounds, given the makers of its steppers.
// The others embed it, and replace what differs.
type base struct {
	node     Node
	newFlows func(own solver.Problem) (solver.FlowStepper, error)
	newLinks func(prices []float64) (solver.LinkStepper, error)
	// current is the problem that a stepper made now would solve.
	current func() problemID

	flows                  solver.FlowStepper
	links                  solver.LinkStepper
	flowsStart, linksStart start
}

func newBase(node Node) base {
	return base{node: node, current: func() problemID { return problemID{node.Planner.Routing(), *node.Epoch} }}
}

// newScaled is the default method, which needs nothing more.
func newScaled(node Node) *base {
	b := newBase(node)
	b.newFlows = solver.NewScaledFlows
	b.newLinks = func(prices []float64) (solver.LinkStepper, error) { return solver.NewScaledLinks(prices), nil }
	return &b
}

func (b *base) StartFlows(own solver.Problem, now time.Duration) error {
	flows, err := b.newFlows(own)
	if err != nil {
		return fmt.Errorf("setting up the flows of %s: %w", b.node.Endpoint.Name, err)
	}
	b.flows, b.flowsStart = flows, start{b.current(), now}
	return nil
}

func (b *base) StartLinks(quotes []solver.Quote, now time.Duration) error {
	prices := make([]float64, len(quotes))
	for i, q := range quotes {
		prices[i] = q.Price
	}
	links, err := b.newLinks(prices)
	if err != nil {
		return fmt.Errorf("setting up the links of %s: %w", b.node.Endpoint.Name, err)
	}
	b.links, b.linksStart = links, start{b.current(), now}
	return nil
}

// updateLinks drops the momentum and the caution that the links gathered on an old problem.
func (b *base) updateLinks(quotes []solver.Quote, now time.Duration) error {
	if !b.linksStart.restartDue(b.current(), now) {
		return nil
	}
	return b.StartLinks(quotes, now)
}

func (b *base) Step(demand []solver.Demand, capacities []float64, quotes []solver.Quote, now time.Duration) (float64, bool, error) {
	if err := b.updateLinks(quotes, now); err != nil {
		return 0, false, err
	}
	return b.links.Step(demand, capacities, quotes), false, nil
}

func (b *base) Flows() solver.FlowStepper { return b.flows }

func (b *base) PathPrice(quotes []solver.Quote, flow int) float64 {
	return b.flows.PathPrice(quotes, flow)
}

func (*base) UpdateFlows(time.Duration) (bool, error)        { return false, nil }
func (*base) Cost(quote solver.Quote, share float64) float64 { return quote.Price * share }
func (*base) Required() []*peers.Peer                        { return nil }
func (*base) LinkPrice(_ string, quote solver.Quote) float64 { return quote.Price }
func (*base) Configure(time.Duration) error                  { return nil }
func (*base) Reroute(time.Duration)                          {}
func (*base) Receive(string, *wire.Message, time.Duration)   {}
func (*base) Advance(time.Duration) (time.Duration, error)   { return peers.Never, nil }
func (*base) Peers() []*peers.Peer                           { return nil }
func (*base) Progress(round uint64) uint64                   { return round }
