package catalog

import (
	"maps"
	"slices"
)

// Route is links, by their positions, and the share of a flow that crosses each.
type Route struct {
	Links []int
	// Shares is nil if all of the flow crosses every link.
	Shares []float64
}

// ShareAt is the share on the route's i-th link.
func (r Route) ShareAt(i int) float64 {
	if r.Shares == nil {
		return 1
	}
	return r.Shares[i]
}

// ShareOn is 0 for a link that is not on the route.
func (r Route) ShareOn(link *Link) float64 { return r.shareOn(link.Position) }

func (r Route) shareOn(position int) float64 {
	if i := slices.Index(r.Links, position); i >= 0 {
		return r.ShareAt(i)
	}
	return 0
}

// Equal reports whether the routes have the same links and shares.
func (r Route) Equal(s Route) bool {
	return slices.Equal(r.Links, s.Links) && slices.Equal(r.Shares, s.Shares)
}

// With returns the route with one link's share replaced, in the file's order.
func (r Route) With(link *Link, share float64) (next Route) {
	positions := append(slices.Clone(r.Links), link.Position)
	slices.Sort(positions)
	for _, position := range slices.Compact(positions) {
		s := r.shareOn(position)
		if position == link.Position {
			s = share
		}
		if s > 0 {
			next.Links, next.Shares = append(next.Links, position), append(next.Shares, s)
		}
	}
	if !slices.ContainsFunc(next.Shares, func(s float64) bool { return s != 1 }) {
		next.Shares = nil
	}
	return next
}

// Routing is a catalog with the paths that had been learned at one moment. It does not
// change, so another goroutine can read it, and a different pointer means other routes.
type Routing struct {
	*Catalog
	learned map[FlowID]Route
}

// Declared is the routing in which nothing has been learned.
func (c *Catalog) Declared() *Routing { return c.declared }

// Route is a flow's declared or learned route.
func (r *Routing) Route(flow *Flow) Route {
	if flow.LearnsPath() {
		return r.learned[flow.ID]
	}
	return Route{Links: flow.Path}
}

// With returns the routing with some learned routes replaced, which is r itself if
// there are none.
func (r *Routing) With(routes map[FlowID]Route) *Routing {
	if len(routes) == 0 {
		return r
	}
	next := &Routing{r.Catalog, maps.Clone(r.learned)}
	maps.Copy(next.learned, routes)
	return next
}
