package method

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/solver"
)

// fgm is the fast gradient method of the paper's section 4.2. The length of its step comes
// from all the known paths, so it sees a routing only once the planner has the constants
// for it. Its flows average their answers, so they too start again after a change.
type fgm struct {
	base
	own solver.Problem
	// pricesSuspectUntil is in the future for a moment after a reload or a change of paths.
	pricesSuspectUntil time.Duration
	// pricesHeld says that the last step left the prices as they were, for want of paths.
	pricesHeld bool
	// routed has the last routing found to have a flow of a node's on a link.
	routed map[nodeOnLink]*catalog.Routing
}

type nodeOnLink struct{ node, link string }

func newFGM(node Node) *fgm {
	f := &fgm{base: newBase(node)}
	f.current = func() problemID { return problemID{node.Planner.FGMConstants().Routing, *node.Epoch} }
	f.newFlows = func(own solver.Problem) (solver.FlowStepper, error) {
		constants := node.Planner.FGMConstants()
		if constants.Err != nil {
			return nil, constants.Err
		}
		return solver.NewFGMFlows(own, constants.FGMConstants)
	}
	f.newLinks = func(prices []float64) (solver.LinkStepper, error) {
		constants := node.Planner.FGMConstants()
		if constants.Err != nil {
			return nil, constants.Err
		}
		return solver.NewFGMLinks(prices, constants.FGMConstants)
	}
	return f
}

func (f *fgm) Configure(time.Duration) error {
	f.routed = map[nodeOnLink]*catalog.Routing{}
	return nil
}

func (f *fgm) Reroute(now time.Duration) { f.pricesSuspectUntil = now + suspectFor }

func (f *fgm) StartFlows(own solver.Problem, now time.Duration) error {
	f.own = own
	return f.base.StartFlows(own, now)
}

// behind reports whether a stepper is for an old problem, or will be once the planner is done.
func (f *fgm) behind(s start) bool {
	return s.problemID != f.current() || s.routing != f.node.Planner.Routing()
}

func (f *fgm) UpdateFlows(now time.Duration) (behind bool, err error) {
	behind = f.behind(f.flowsStart)
	if f.flowsStart.restartDue(f.current(), now) {
		err = f.StartFlows(f.own, now)
	}
	return behind, err
}

func (f *fgm) Step(demand []solver.Demand, capacities []float64, quotes []solver.Quote, now time.Duration) (residual float64, behind bool, err error) {
	behind = f.behind(f.linksStart)
	if err := f.updateLinks(quotes, now); err != nil {
		return 0, false, err
	}
	wereHeld := f.pricesHeld
	f.pricesHeld = f.linksStart.routing.HasLearnedPaths() && f.node.Links.AnyDemand(f.unrouted)
	if wereHeld && !f.pricesHeld {
		f.node.Epoch.Raise() // The flows' averages are of answers to the wrong prices.
	}
	if f.pricesHeld {
		residual = f.scaleOnly(demand, capacities, quotes)
	} else {
		residual = f.links.Step(demand, capacities, quotes)
	}
	dropped := now < f.pricesSuspectUntil && f.dropAbsurdPrices(quotes)
	if dropped || f.pricesHeld {
		err = f.StartLinks(quotes, now)
	}
	return residual, behind, err
}

// unrouted reports whether a node reports on a link ahead of its paths: the links were
// started with no flow of that node's on it. With no known path, a step has no bound.
func (f *fgm) unrouted(node string, link *catalog.Link) bool {
	routing, key := f.linksStart.routing, nodeOnLink{node, link.Name}
	if !routing.LearnsPaths(node) || f.routed[key] == routing {
		return false
	}
	if !slices.ContainsFunc(routing.FlowsOf(node), func(flow *catalog.Flow) bool { return routing.Route(flow).ShareOn(link) > 0 }) {
		return true
	}
	f.routed[key] = routing
	return false
}

// scaleOnly leaves the prices as they are, and only scales the rates to fit.
func (f *fgm) scaleOnly(demand []solver.Demand, capacities []float64, quotes []solver.Quote) (residual float64) {
	before := slices.Clone(quotes)
	residual = f.links.Step(demand, capacities, quotes)
	for i, q := range before {
		quotes[i].Price = q.Price
	}
	return residual
}

// dropAbsurdPrices is for a reload that changed what a price means, and for steps that
// were too long for want of some paths. FGM would take seconds to bring down a price
// that no flow will pay, with no rate to scale meanwhile.
func (f *fgm) dropAbsurdPrices(quotes []solver.Quote) (dropped bool) {
	for i, q := range quotes {
		if q.Price > 0 && q.Scale < absurdScale {
			quotes[i].Price, dropped = 0, true
			f.node.Epoch.Raise()
		}
	}
	return dropped
}
