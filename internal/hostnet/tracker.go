package hostnet

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

const (
	// listingSlice is a fifth of the time between an agent's samples, and enough for thousands of routes.
	listingSlice = 5 * time.Millisecond
	// firstWait is before the agent has limits to keep up, and laterWait is well within a lease.
	firstWait = time.Minute
	laterWait = 100 * time.Millisecond
	// restFactor times a listing's cost passes before the next that can wait, so that a
	// router whose routes never rest spends 2% of a core on them.
	restFactor = 50
)

// need says how soon the routes must be listed again.
type need uint8

const (
	needNone need = iota
	// needSometime says that a route may have gone. Until then, an interface too many does no harm.
	needSometime
	// needSoon says that a route may be missing.
	needSoon
)

// routeTracker keeps an index up to date. A new route is added from its event, at once. Only
// a listing shows that the last route by an interface has gone.
type routeTracker struct {
	listing *rtnetlink.Socket
	current *routeIndex
	need    need

	// next is being filled by a listing, if one is under way. disturbed says that routes have
	// changed meanwhile, which can make it skip others.
	next      *routeIndex
	disturbed bool
	// cost, ended and err are those of the latest listing.
	cost  time.Duration
	ended time.Time
	err   error
}

// follow sets the destinations, and reports whether any is new.
func (t *routeTracker) follow(prefixes []netip.Prefix) (added bool) {
	earlier := t.current
	t.current = newRouteIndex(prefixes)
	for p := range t.current.destinations {
		if earlier != nil && earlier.destinations[p] != nil {
			t.current.destinations[p] = earlier.destinations[p]
		} else {
			added, t.need = true, needSoon
		}
	}
	return added
}

// hear takes a route's event, and reports whether a destination has a new hop.
func (t *routeTracker) hear(m rtnetlink.Message) (grew bool) {
	t.disturbed = true
	r, ok := parseRoute(m.Data)
	if !ok || t.current == nil || !t.current.overlaps(r.prefix) {
		return false
	}
	t.need = max(t.need, needSometime) // A new route too may have taken another's place.
	if m.Type == unix.RTM_DELROUTE {
		return false
	}
	if t.next != nil {
		t.next.add(r)
	}
	return t.current.add(r)
}

func (t *routeTracker) isDue() bool {
	return t.need != needNone && t.current != nil && len(t.current.sorted) > 0 &&
		(t.need == needSoon && t.err == nil || time.Since(t.ended) >= restFactor*t.cost)
}

// list works for about the given time. It reports whether a listing has ended, and then finish must follow.
func (t *routeTracker) list(limit time.Duration) (ended bool) {
	if t.next == nil && !t.isDue() {
		return false
	}
	began := time.Now()
	if t.next == nil {
		t.next, t.need, t.disturbed, t.cost = newRouteIndex(t.current.sorted), needNone, false, 0
		header := [unix.SizeofRtMsg]byte{familyOf(t.current.sorted)}
		t.err = t.listing.Send(unix.RTM_GETROUTE, unix.NLM_F_DUMP, header[:])
	}
	for t.err == nil && !ended && time.Since(began) < limit {
		ended, t.err = t.listing.Receive(func(m rtnetlink.Message) {
			if r, ok := parseRoute(m.Data); ok {
				t.next.add(r)
			}
		})
	}
	t.cost += time.Since(began)
	return ended || t.err != nil
}

// familyOf spares the listing a family that no prefix has.
func familyOf(prefixes []netip.Prefix) byte {
	switch {
	case !slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Addr().Is6() }):
		return unix.AF_INET
	case !slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Addr().Is4() }):
		return unix.AF_INET6
	}
	return unix.AF_UNSPEC
}

// finish puts a listing in the index. One that may have skipped routes takes no interface away.
func (t *routeTracker) finish() {
	listed := t.next
	t.next, t.ended = nil, time.Now()
	if errors.Is(t.err, rtnetlink.ErrInterrupted) {
		t.err, t.disturbed = nil, true
	}
	if t.err != nil || t.disturbed {
		t.need = max(t.need, needSometime)
	}
	if t.err != nil {
		return
	}
	for p, d := range t.current.destinations {
		found := listed.destinations[p]
		if found == nil {
			continue // It came after the listing began.
		}
		for _, via := range d.hops {
			if t.disturbed && !via.local {
				found.add(via)
			}
		}
		d.hops, d.listed = found.hops, true
	}
}
