package catalog

import (
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/solver"
)

// mostReserved is the part of a link that minimums may take in the solver's problem. They
// can fill a link, or on learned paths overload it, and the solver cannot value a flow
// that gets nothing.
const mostReserved = 1 - 1e-4

// Model states a flow on its route, for the solver.
func (r *Routing) Model(flow *Flow) solver.Flow {
	route := r.Route(flow)
	stated := model.Flow(flow.Flow, route.Links)
	stated.Shares = route.Shares
	return stated
}

// Problem is the whole network with every flow active, by position.
func (r *Routing) Problem() solver.Problem {
	problem := solver.Problem{Capacities: make([]float64, len(r.Links)), Flows: make([]solver.Flow, len(r.Flows))}
	for i, link := range r.Links {
		problem.Capacities[i] = model.Mbit(link.Usable)
	}
	reserved := make([]float64, len(r.Links))
	for i := range r.Flows {
		flow := r.Model(&r.Flows[i])
		for n, link := range flow.Path {
			reserved[link] += flow.Min * Route{Shares: flow.Shares}.ShareAt(n)
		}
		problem.Flows[i] = flow
	}
	for i, flow := range problem.Flows {
		fit := 1.0
		for _, link := range flow.Path {
			fit = min(fit, mostReserved*problem.Capacities[link]/reserved[link])
		}
		problem.Flows[i].Min *= fit
	}
	return problem
}

// Same reports whether a flow of another routing is in this one too, with the same utility and
// bounds, and the same shares of links of the same capacities.
func (r *Routing) Same(was *Flow, other *Routing) bool {
	flow := r.Flow(was.ID)
	if flow == nil || flow.Utility != was.Utility || flow.Weight != was.Weight || flow.Min != was.Min || flow.Max != was.Max {
		return false
	}
	route, earlier := r.Route(flow), other.Route(was)
	for i, position := range earlier.Links {
		link := r.Link(other.Links[position].Name)
		if link == nil || link.Usable != other.Links[position].Usable || route.ShareOn(link) != earlier.ShareAt(i) {
			return false
		}
	}
	return len(route.Links) == len(earlier.Links)
}
