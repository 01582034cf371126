package method

import (
	"cmp"
	"math"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// mirror is a node's side of the mirror descent of the paper's section 5.2. It takes the
// steps that the coordinator orders for its flows, and asks the rounds for the averaged
// rates that it hears back. The rounds only make those fit.
type mirror struct {
	base
	// required has the conversation with the coordinator, and nothing else.
	required []*peers.Peer
	// coordinator is nil except on that node.
	coordinator *coordinator

	flowsOf []*catalog.Flow
	// averages and prices are the coordinator's last word on the node's flows and links.
	averages map[catalog.FlowID]wire.Average
	prices   map[string]float64
}

func newMirror(node Node) *mirror {
	m := &mirror{base: newBase(node)}
	m.newFlows = func(own solver.Problem) (solver.FlowStepper, error) {
		return solver.NewMirrorFlows(own, func(i int) float64 { return model.Mbit(m.wants(i)) })
	}
	m.newLinks = func(prices []float64) (solver.LinkStepper, error) { return solver.NewMirrorLinks(len(prices)), nil }
	return m
}

func (m *mirror) peer() *peers.Peer { return m.required[0] }

func (m *mirror) Configure(now time.Duration) error {
	plan, self := m.node.Planner.Plan(), m.node.Endpoint.Name
	if m.required == nil || m.peer().Name != plan.File.Coordinator {
		m.required = []*peers.Peer{new(m.node.Endpoint.NewLivePeer(plan.File.Coordinator, now+peers.Lease))}
	}
	averages, prices := map[catalog.FlowID]wire.Average{}, map[string]float64{}
	m.flowsOf = plan.FlowsOf(self)
	for _, flow := range m.flowsOf {
		averages[flow.ID] = m.averages[flow.ID]
	}
	for _, link := range plan.LinksOf(self) {
		prices[link.Name] = m.prices[link.Name]
	}
	m.averages, m.prices = averages, prices

	if plan.File.Coordinator != self {
		m.coordinator = nil
		return nil
	}
	if m.coordinator == nil {
		m.coordinator = &coordinator{node: m.node, current: m.current}
	}
	return m.coordinator.configure(now)
}

// wants is what a flow asks of the rounds.
func (m *mirror) wants(i int) network.Rate {
	needs, average := m.node.Flows.Needs(i), m.averages[m.flowsOf[i].ID]
	switch {
	case needs.DemandCap > 0:
		return needs.DemandCap
	case !m.peer().Live():
		return needs.Narrowest
	case average.Mbit == 0: // The coordinator has yet to hear that it is greedy.
		return cmp.Or(needs.GreedyFrom, needs.Narrowest)
	}
	return model.Rate(average.Mbit)
}

func (m *mirror) Receive(from string, message *wire.Message, now time.Duration) {
	switch {
	case message.Kind == wire.Orders && from == m.peer().Name:
		m.answer(message, now)
	case message.Kind != wire.Orders && m.coordinator != nil:
		m.coordinator.receive(from, message, now)
	}
}

func (m *mirror) answer(message *wire.Message, now time.Duration) {
	wasLive := m.peer().Live()
	if news, _ := m.peer().Accept(message, now); !news {
		return
	}
	answer := wire.Message{Kind: wire.Replies}
	for _, order := range message.Orders {
		answer.Replies = append(answer.Replies, m.step(order))
	}
	if moved := m.takeAverages(message.Averages); moved || !wasLive && m.peer().Live() {
		m.node.Flows.Hurry(now)
	}
	for _, q := range message.Quotes {
		if _, own := m.prices[q.Link]; own {
			m.prices[q.Link] = q.Price
		}
	}
	if message.Ask {
		m.addState(&answer)
	}
	m.peer().Send(answer, now)
}

func (m *mirror) step(o wire.Order) wire.Reply {
	i, own := m.node.Flows.Index(o.Flow)
	if !own { // A flow that only the coordinator's file has stays where it is.
		return wire.Reply{Serial: o.Serial, Min: o.Rate, Rate: o.Rate}
	}
	// Demand is no bound here: the coordinator would be slow to regrow the rate of a flow
	// that had just stopped. It leaves light flows out once it hears of them.
	r := solver.Order{Serial: o.Serial, Rate: o.Rate, Gain: o.Gain, Cut: o.Cut}.Reply(m.node.Flows.Bounded(i))
	return wire.Reply{Serial: r.Serial, Rate: r.Rate, Min: r.Min, Bound: r.Bound}
}

// takeAverages reports whether any has moved enough to call for a round.
func (m *mirror) takeAverages(averages []wire.Average) (moved bool) {
	for _, average := range averages {
		i, own := m.node.Flows.Index(average.Flow)
		if !own {
			continue
		}
		rate, was := model.Rate(average.Mbit), model.Rate(m.averages[average.Flow].Mbit)
		moved = moved || (rate == 0) != (was == 0) || math.Abs(float64((rate-was)/m.node.Flows.Needs(i).Narrowest)) > estimate.SmallDrift
		m.averages[average.Flow] = average
	}
	return moved
}

// addState adds what the coordinator must know of the node's links and flows.
func (m *mirror) addState(answer *wire.Message) {
	answer.HasState = true
	for i, link := range m.node.Planner.Plan().LinksOf(m.node.Endpoint.Name) {
		answer.Capacities = append(answer.Capacities, wire.LinkCapacity{Link: link.Name, Mbit: model.Mbit(m.node.Links.Available(i))})
	}
	for i, flow := range m.flowsOf {
		if needs := m.node.Flows.Needs(i); needs.DemandCap == 0 || needs.DemandCap > negligibleShare*needs.Narrowest {
			answer.FlowDemands = append(answer.FlowDemands, wire.FlowDemand{Flow: flow.ID, Mbit: model.Mbit(needs.DemandCap)})
		}
	}
}

func (m *mirror) Advance(now time.Duration) (time.Duration, error) {
	if m.coordinator == nil {
		return peers.Never, nil
	}
	return m.coordinator.advance(now)
}

func (m *mirror) Peers() []*peers.Peer {
	all := []*peers.Peer{m.peer()}
	if m.coordinator != nil {
		for _, member := range m.coordinator.members {
			all = append(all, &member.Peer)
		}
	}
	return all
}

func (m *mirror) Progress(uint64) uint64 {
	if m.coordinator == nil {
		return 0
	}
	return m.coordinator.steps
}

func (m *mirror) Required() []*peers.Peer { return m.required }

func (m *mirror) PathPrice(_ []solver.Quote, flow int) float64 {
	return m.averages[m.flowsOf[flow].ID].Price
}

// Cost goes by how full a link is, since the coordinator's prices do not come link by link.
func (*mirror) Cost(quote solver.Quote, _ float64) float64 { return quote.Scale }

func (m *mirror) LinkPrice(link string, _ solver.Quote) float64 { return m.prices[link] }
