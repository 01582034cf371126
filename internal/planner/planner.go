package planner

import (
	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/network"
)

// Background calls solve on another goroutine. It then calls the function that solve
// returned on the control goroutine, and lets the node advance.
type Background func(solve func() (finish func()))

// Planner has a node's plan and routing, and the latest results for them. It starts a
// solve only when it is asked for a result that is out of date, and one of a kind at a time.
type Planner struct {
	background Background
	plan       *Plan
	routing    *catalog.Routing
	safe       *result[[]network.Rate]
	constants  *result[FGMConstants]
}

// New must be given a plan before any other use.
func New(background Background) *Planner { return &Planner{background: background} }

// SetPlan takes up another file. Solves of the last one that are still running are lost.
func (p *Planner) SetPlan(plan *Plan, routing *catalog.Routing) {
	p.plan, p.routing = plan, routing
	p.constants = &result[FGMConstants]{value: plan.constants, routing: plan.Declared(), solve: plan.solveConstants}
	p.safe = &result[[]network.Rate]{value: plan.safe, routing: plan.Declared(), solve: func(r *catalog.Routing) []network.Rate {
		safe, err := solveSafeRates(r)
		if err != nil {
			return nil
		}
		return safe
	}}
}

// SetRouting takes up other learned paths.
func (p *Planner) SetRouting(routing *catalog.Routing) { p.routing = routing }

// Plan is the one in force.
func (p *Planner) Plan() *Plan { return p.plan }

// Routing is the one in force.
func (p *Planner) Routing() *catalog.Routing { return p.routing }

// SafeRate gives the latest that is known, and whether that is for the routing in force.
func (p *Planner) SafeRate(flow *catalog.Flow) (rate network.Rate, current bool) {
	p.safe.update(p.routing, p.background)
	if p.safe.value == nil { // The solve has failed.
		return p.plan.DeclaredSafeRate(flow), false
	}
	return p.safe.value[flow.Position], p.safe.routing == p.routing
}

// SafeRouting is the routing that the safe rates are for.
func (p *Planner) SafeRouting() *catalog.Routing { return p.safe.routing }

// FGMConstants gives the latest that are known. The file's method must be FGM.
func (p *Planner) FGMConstants() FGMConstants {
	p.constants.update(p.routing, p.background)
	return p.constants.value
}

// result is the value of a solve, and the routing that it is for.
type result[T any] struct {
	value   T
	routing *catalog.Routing
	solve   func(*catalog.Routing) T
	running bool
}

func (r *result[T]) update(routing *catalog.Routing, background Background) {
	if r.routing == routing || r.running {
		return
	}
	r.running = true
	background(func() func() {
		value := r.solve(routing)
		return func() { r.value, r.routing, r.running = value, routing, false }
	})
}
