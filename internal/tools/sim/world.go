// Package sim runs the agents' real protocol on an in-memory bus, with a virtual
// clock. A run depends on nothing but its inputs and its seed.
package sim

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

// World is the nodes of one network and the bus between them.
type World struct {
	Now time.Duration
	// Rates are those of the buckets, and Loads their sums, in the file's order.
	Rates, Loads []network.Rate
	// Messages and Bytes count what nodes have sent to each other, lost or not.
	Messages, Bytes int64
	// Overload is the most by which the buckets have, at any instant, exceeded
	// a link's usable capacity, as a share of that.
	Overload float64
	// Round is the latest round of any node.
	Round uint64
	// Cut, if not nil, says which messages cannot get through at the moment.
	Cut func(from, to string) bool
	// Conditions can be changed between runs, but for the seed.
	Conditions Conditions
	// Revisions has the nodes that are to start with an earlier one than the current.
	Revisions map[string]wire.Revision
	// Solves counts those that nodes have asked to have done in the background.
	Solves int
	// OnMessage, if not nil, is called for each receiver of a message, with its size
	// in bytes, whether or not it will arrive.
	OnMessage func(from, to string, m *wire.Message, size int)
	// onRound, if not nil, is called as the first node leaves a round.
	onRound func()
	// onAdvance, if not nil, is called whenever a node has acted, after onRound.
	onAdvance func(name string, node *control.Node)

	plan   *planner.Plan
	nodes  []string
	random *rand.Rand
	queue  queue
	agents map[string]*agent
	// arrival is when the latest message from one node to another gets there.
	// Only jitter could let the next overtake it.
	arrival map[[2]string]time.Duration
	err     error
}

type agent struct {
	*control.Node
	name string
	// plan is the version of the file that it has.
	plan            *planner.Plan
	ratesGeneration uint64
	sampledAt       time.Duration
	// due is the earliest time for which the agent has an alarm in the queue.
	due    time.Duration
	set    bool
	frozen bool
	// inbox holds what has arrived since the agent last acted.
	inbox []packet
}

// NewWorld starts no agent.
func NewWorld(plan *planner.Plan, conditions Conditions) *World {
	return &World{
		Rates: make([]network.Rate, len(plan.File.Flows)), Loads: make([]network.Rate, len(plan.File.Links)),
		plan: plan, nodes: plan.File.Nodes(), Conditions: conditions, random: rand.New(rand.NewPCG(conditions.Seed, 0)),
		agents: map[string]*agent{}, arrival: map[[2]string]time.Duration{},
	}
}

// Start runs fresh agents on the named nodes.
func (w *World) Start(names ...string) error {
	for _, name := range names {
		a := &agent{name: name, plan: w.plan}
		var err error
		a.Node, err = control.NewNode(control.Config{
			Plan: w.plan, Name: name, Boot: wire.NewBootID(cmp.Or(w.Revisions[name], wire.Current), w.random.Uint32()),
			Options:    rounds.Options{Cold: w.Conditions.Cold},
			Send:       func(to string, m *wire.Message) { w.send(name, to, m) },
			Background: func(solve func() func()) { w.solve(a, solve) },
		}, w.Now)
		if err != nil {
			return err
		}
		w.agents[name] = a
		w.apply(a)
		w.alarm(a, w.Now)
	}
	return nil
}

// solve delivers its result after the solve time.
func (w *World) solve(a *agent, solve func() (finish func())) {
	w.Solves++
	w.queue.push(w.Now+w.Conditions.SolveTime, func() {
		solve()()
		w.alarm(a, w.Now)
	})
}

// Reload gives running agents another version of the file. It may have the world's nodes,
// flows and links in any order, and may lack some. The world's lists keep their own order.
func (w *World) Reload(plan *planner.Plan, names ...string) error {
	for _, name := range names {
		a := w.agents[name]
		if err := a.Reload(plan, w.Now); err != nil {
			return err
		}
		a.plan = plan
		w.alarm(a, w.Now)
	}
	return nil
}

// flow gives the world's own for one of any version of the file.
func (w *World) flow(a *agent, f *catalog.Flow) *catalog.Flow {
	if a.plan == w.plan {
		return f
	}
	return w.plan.Flow(f.ID)
}

// Kill ends an agent without a word. Its buckets stay as they are.
func (w *World) Kill(name string) { delete(w.agents, name) }

// Freeze stops a running agent, or lets it go on with all that has arrived meanwhile.
func (w *World) Freeze(name string, frozen bool) {
	a := w.agents[name]
	a.frozen, a.set = frozen, false
	w.alarm(a, w.Now)
}

// Node is a running agent's state, or nil.
func (w *World) Node(name string) *control.Node {
	if a := w.agents[name]; a != nil {
		return a.Node
	}
	return nil
}

// Run lets time pass until stop returns true, or for at most the given while.
// Stop may be nil.
func (w *World) Run(while time.Duration, stop func() bool) error {
	end := w.Now + while
	for w.err == nil && len(w.queue.events) > 0 && w.queue.events[0].at <= end {
		e := w.queue.pop()
		w.Now = e.at
		e.do()
		if stop != nil && stop() {
			return w.err
		}
	}
	w.Now = end
	return w.err
}

// every does something after a while, and from then on in each period.
func (w *World) every(after, period time.Duration, do func()) {
	var repeat func()
	repeat = func() {
		do()
		w.queue.push(w.Now+period, repeat)
	}
	w.queue.push(w.Now+after, repeat)
}

func (w *World) alarm(a *agent, at time.Duration) {
	if a.set && a.due <= at {
		return
	}
	a.due, a.set = at, true
	w.queue.push(at, func() {
		if w.agents[a.name] == a && a.set && a.due == at && !a.frozen {
			a.set = false
			w.advance(a)
		}
	})
}

func (w *World) advance(a *agent) {
	if w.err = w.read(a); w.err != nil {
		return
	}
	next, err := a.Advance(w.Now)
	if err != nil {
		w.err = err
		return
	}
	w.alarm(a, max(next, w.Now))
	if round := a.Round(); round > w.Round {
		if w.onRound != nil {
			w.onRound()
		}
		w.Round = round
	}
	if w.onAdvance != nil {
		w.onAdvance(a.name, a.Node)
	}
	if a.RatesGeneration() != a.ratesGeneration {
		w.apply(a)
	}
}

func (w *World) apply(a *agent) {
	a.ratesGeneration = a.RatesGeneration()
	flows := a.plan.FlowsOf(a.name)
	for i, flow := range flows {
		flow = w.flow(a, flow)
		for _, link := range flow.Path {
			w.Loads[link] += a.Rate(i) - w.Rates[flow.Position]
		}
		w.Rates[flow.Position] = a.Rate(i)
	}
	for _, flow := range flows {
		for _, link := range w.flow(a, flow).Path {
			// The running sums gather rounding errors.
			if excess := float64(w.Loads[link]/w.plan.Links[link].Usable) - 1; excess > 1e-9 {
				w.Overload = max(w.Overload, excess)
			}
		}
	}
}
