package method

import (
	"fmt"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/solver"
)

// coordinator runs the decision centre of the mirror method. Each step is an order to
// the node of one flow, and that node's reply. Now and then it polls every node: it sends
// the averaged rates and the prices, and hears the state of the node's links and flows.
type coordinator struct {
	node    Node
	current func() problemID
	centre  *solver.Centre
	start   start

	members  []*member
	memberOf map[string]*member

	// active has the flows that take steps, by position.
	active []bool
	// outdated says that the centre has yet to be told of a change in a member.
	outdated bool

	steps uint64
	// ordered is the member that has the current order, or nil.
	ordered           *member
	steppedAt, pollAt time.Duration
}

type member struct {
	peers.Peer
	// state is its last answer to a poll, or nil.
	state *wire.Message
}

func (c *coordinator) configure(now time.Duration) error {
	routing, earlier := c.node.Planner.Routing(), c.memberOf
	c.members, c.memberOf = nil, map[string]*member{}
	for _, name := range routing.File.Nodes() {
		m := earlier[name]
		if m == nil {
			m = &member{Peer: c.node.Endpoint.NewLivePeer(name, now+peers.Lease)}
		}
		c.members, c.memberOf[name] = append(c.members, m), m
	}
	centre, err := solver.NewCentre(routing.Problem(), c.node.Planner.Plan().Options)
	if err != nil {
		return fmt.Errorf("setting up the decision centre: %w", err)
	}
	if c.activeFlowsUnchanged(routing) {
		// They go on from their averages. After a real change, even shares are the better start.
		for i, active := range c.active {
			if active {
				centre.SetRate(routing.Flow(c.start.routing.Flows[i].ID).Position, c.centre.Rate(i))
			}
		}
		centre.Restart()
	}
	c.centre, c.start = centre, start{c.current(), now}
	c.ordered, c.active = nil, nil
	c.updateCentre()
	return nil
}

// activeFlowsUnchanged reports whether the flows that take steps, and their links, are the same in
// another routing.
func (c *coordinator) activeFlowsUnchanged(routing *catalog.Routing) bool {
	earlier := c.start.routing
	for i, active := range c.active {
		if was := &earlier.Flows[i]; active && !routing.Same(was, earlier) {
			return false
		}
	}
	return c.active != nil
}

// updateCentre tells it what the members have said. Only greedy flows take steps, or idle
// ones would use up nearly all; light ones come off the capacity.
func (c *coordinator) updateCentre() {
	routing := c.node.Planner.Routing()
	active, capacities, light := make([]bool, len(routing.Flows)), make([]float64, len(routing.Links)), make([]float64, len(routing.Links))
	for i, link := range routing.Links {
		capacities[i] = model.Mbit(link.Usable)
	}
	for _, m := range c.members {
		if m.state == nil {
			for _, flow := range routing.FlowsOf(m.Name) {
				active[flow.Position] = m.Live()
			}
			continue
		}
		for _, capacity := range m.state.Capacities {
			if link := routing.Link(capacity.Link); link != nil && link.Node == m.Name && capacity.Mbit > 0 {
				capacities[link.Position] = min(capacities[link.Position], capacity.Mbit)
			}
		}
		for _, demand := range m.state.FlowDemands {
			if flow := routing.Flow(demand.Flow); flow != nil && m.Live() && flow.Node == m.Name {
				active[flow.Position] = demand.Mbit == 0
				route := routing.Route(flow)
				for i, link := range route.Links {
					light[link] += demand.Mbit * route.ShareAt(i)
				}
			}
		}
	}
	for link, capacity := range capacities {
		c.centre.SetCapacity(link, max(capacity-light[link], capacity/leastParts))
	}
	for i := range active {
		active[i] = active[i] && len(routing.Route(&routing.Flows[i]).Links) > 0
		c.centre.SetActive(i, active[i])
	}
	if !slices.Equal(active, c.active) {
		c.ordered = nil // The centre has restarted, and withdrawn its order.
	}
	c.active, c.outdated = active, false
}

func (c *coordinator) receive(from string, message *wire.Message, now time.Duration) {
	m := c.memberOf[from]
	if message.Kind == wire.Goodbye {
		if m.AcceptGoodbye(message) {
			c.outdated = true
		}
		return
	}
	wasLive := m.Live()
	if news, _ := m.Accept(message, now); !news || !m.Live() {
		return
	}
	if !wasLive || message.HasState && !sameState(m.state, message) {
		c.outdated = true
	}
	if message.HasState {
		m.state = message
	}
	for _, r := range message.Replies {
		if m == c.ordered && c.centre.Apply(solver.Reply{Serial: r.Serial, Rate: r.Rate, Min: r.Min, Bound: r.Bound}) {
			c.ordered = nil
			c.steps++
		}
	}
}

func sameState(a, b *wire.Message) bool {
	return a != nil && slices.Equal(a.FlowDemands, b.FlowDemands) && slices.Equal(a.Capacities, b.Capacities)
}

func (c *coordinator) advance(now time.Duration) (time.Duration, error) {
	switch current := c.current(); {
	case !c.start.restartDue(current, now):
	case c.start.routing != current.routing:
		if err := c.configure(now); err != nil {
			return peers.Never, err
		}
	default:
		c.centre.Restart()
		c.start, c.ordered = start{current, now}, nil
	}
	gap, period := stepGap, pollEvery
	if c.centre.Settled() && c.start.epoch == *c.node.Epoch {
		gap, period = peers.RestInterval, peers.RestInterval
	}
	c.pollAt = min(c.pollAt, now+period)
	if now >= c.pollAt {
		c.pollAt = now + period
		for _, m := range c.members {
			if m.Expire(now) {
				c.outdated = true
			}
			c.poll(m, now)
		}
	}
	if c.outdated {
		c.updateCentre()
	}
	due := c.steppedAt + gap
	if c.ordered != nil {
		due = c.ordered.RetryAt()
	}
	if now >= due {
		due = c.order(now)
	}
	return min(due, c.pollAt), nil
}

// order sends the current order, for the first time or again, and returns when
// to look at it next.
func (c *coordinator) order(now time.Duration) time.Duration {
	c.steppedAt = now
	o, ok := c.centre.Next()
	if !ok {
		return now + peers.RestInterval
	}
	flow := &c.node.Planner.Plan().Flows[o.Flow]
	m := c.memberOf[flow.Node]
	message := wire.Message{Kind: wire.Orders, Orders: []wire.Order{{Flow: flow.ID, Serial: o.Serial, Rate: o.Rate, Gain: o.Gain, Cut: o.Cut}}}
	if c.ordered == m {
		m.Retry(message, now)
	} else {
		m.Send(message, now)
		m.Await(now)
	}
	c.ordered = m
	return m.RetryAt()
}

func (c *coordinator) poll(m *member, now time.Duration) {
	routing, message := c.node.Planner.Routing(), wire.Message{Kind: wire.Orders, Ask: true}
	for _, link := range routing.LinksOf(m.Name) {
		message.Quotes = append(message.Quotes, wire.LinkQuote{Link: link.Name, Price: c.centre.Price(link.Position)})
	}
	for _, flow := range routing.FlowsOf(m.Name) {
		average, route := wire.Average{Flow: flow.ID, Mbit: c.centre.Rate(flow.Position)}, routing.Route(flow)
		for i, link := range route.Links {
			average.Price += route.ShareAt(i) * c.centre.Price(link)
		}
		message.Averages = append(message.Averages, average)
	}
	m.Send(message, now)
}
