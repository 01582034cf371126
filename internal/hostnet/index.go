package hostnet

import (
	"maps"
	"net/netip"
	"slices"
)

// routeIndex sums up any number of routes for a set of destinations. Its size follows the
// destinations and the interfaces, and not the routes.
type routeIndex struct {
	destinations map[netip.Prefix]*destination
	// sorted has the destinations by address, and lengths each of their lengths once.
	sorted  []netip.Prefix
	lengths []int
}

type destination struct {
	hops []hop
	// listed says that the hops are from a whole listing.
	listed bool
}

// hop is a target of routes that overlap a destination.
type hop struct {
	target
	// distance ranks the nearest of those routes. The ones that cover the whole destination
	// come first, longest first. Those inside it follow, shortest first.
	distance int
}

func newRouteIndex(prefixes []netip.Prefix) *routeIndex {
	x := &routeIndex{destinations: map[netip.Prefix]*destination{}}
	for _, p := range prefixes {
		x.destinations[p] = &destination{}
		if !slices.Contains(x.lengths, p.Bits()) {
			x.lengths = append(x.lengths, p.Bits())
		}
	}
	x.sorted = slices.SortedFunc(maps.Keys(x.destinations), func(a, b netip.Prefix) int { return a.Addr().Compare(b.Addr()) })
	return x
}

// eachOverlap visits the destinations that a route overlaps, and says whether it covers all of each.
func (x *routeIndex) eachOverlap(route netip.Prefix, visit func(p netip.Prefix, covers bool)) {
	first, _ := slices.BinarySearchFunc(x.sorted, route.Addr(), func(p netip.Prefix, a netip.Addr) int { return p.Addr().Compare(a) })
	for _, p := range x.sorted[first:] {
		if !route.Contains(p.Addr()) {
			break
		}
		if p.Bits() >= route.Bits() {
			visit(p, true)
		}
	}
	// Every interface with IPv6 has these routes, even a bridge's port. They do not make it a way to ::/0.
	if route.Addr().Is6() && (route.Addr().IsLinkLocalUnicast() || route.Addr().IsMulticast()) {
		return
	}
	for _, bits := range x.lengths {
		if bits >= route.Bits() {
			continue
		}
		if p := netip.PrefixFrom(route.Addr(), bits).Masked(); x.destinations[p] != nil {
			visit(p, false)
		}
	}
}

func (x *routeIndex) overlaps(route netip.Prefix) (found bool) {
	x.eachOverlap(route, func(netip.Prefix, bool) { found = true })
	return found
}

// add reports whether the route gives any destination a new hop.
func (x *routeIndex) add(r route) (grew bool) {
	x.eachOverlap(r.prefix, func(p netip.Prefix, covers bool) {
		distance := p.Bits() - r.prefix.Bits()
		if !covers {
			distance = p.Addr().BitLen() + r.prefix.Bits()
		}
		r.eachTarget(func(t target) {
			// An address of this host says nothing of the others in a prefix.
			if covers || !t.local {
				grew = x.destinations[p].add(hop{t, distance}) || grew
			}
		})
	})
	return grew
}

func (d *destination) add(via hop) (isNew bool) {
	i := slices.IndexFunc(d.hops, func(known hop) bool { return known.target == via.target })
	if i < 0 {
		d.hops = append(d.hops, via)
		return true
	}
	d.hops[i].distance = min(d.hops[i].distance, via.distance)
	return false
}
