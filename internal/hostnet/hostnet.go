// Package hostnet follows how a host's network is set up: by which interfaces packets for
// a destination can leave, how interfaces are stacked, what their root qdiscs hold and let
// through, and what their devices do for sockets. It changes nothing.
//
// It does not predict which route a packet takes. That depends on rules, marks, hashes
// and bound sockets, and on addresses from before NAT. It goes by every route, in any
// table, that overlaps the destination, so an interface is known before traffic moves to it.
package hostnet

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// Host is the network namespace in which it was opened. It is not safe for concurrent use.
type Host struct {
	events, requests *rtnetlink.Socket
	routes           routeTracker
	roots            rootTracker
	// interfaces and nexthops are nil from a change until they are next needed.
	interfaces interfaces
	nexthops   nexthops
	// changed is since the last call of Changed.
	changed bool
}

// Open connects to the kernel.
func Open() (*Host, error) {
	events, err := rtnetlink.Dial(unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_NEXTHOP)
	if err != nil {
		return nil, err
	}
	requests, err := rtnetlink.Dial()
	if err != nil {
		return nil, errors.Join(err, events.Close())
	}
	listing, err := rtnetlink.Dial()
	if err != nil {
		return nil, errors.Join(err, events.Close(), requests.Close())
	}
	return &Host{events: events, requests: requests, routes: routeTracker{listing: listing}}, nil
}

// Close releases the sockets.
func (h *Host) Close() error {
	return errors.Join(h.events.Close(), h.requests.Close(), h.routes.listing.Close())
}

// Changed reports whether an interface or the result of Exits may have changed since the
// last call. Call it every few hundredths of a second: it also does the next few
// milliseconds of any listing of routes.
func (h *Host) Changed() (changed bool) {
	h.hearEvents()
	h.listRoutes(listingSlice)
	changed, h.changed = h.changed, false
	return changed
}

func (h *Host) hearEvents() {
	lost := h.events.Drain(func(m rtnetlink.Message) {
		if m.Type == unix.RTM_NEWROUTE || m.Type == unix.RTM_DELROUTE {
			h.changed = h.routes.hear(m) || h.changed
		} else {
			h.forget()
		}
	})
	if lost {
		h.forget()
		h.routes.need = needSoon
	}
}

// forget follows a change to an interface, an address or a nexthop. Those take IPv4
// routes with them without an event.
func (h *Host) forget() {
	h.interfaces, h.nexthops, h.changed = nil, nil, true
	h.routes.need = max(h.routes.need, needSometime)
}

// listRoutes goes on with a listing, or begins one that is due, for about the given time.
func (h *Host) listRoutes(limit time.Duration) {
	if h.routes.list(limit) {
		h.hearEvents()
		h.routes.finish()
		h.changed = true
	}
}

// Exits says where packets for one destination can go.
type Exits struct {
	// Interfaces has first those of the routes that cover the destination most closely.
	Interfaces []string
	// Local says that the destination is this host. There are then no Interfaces.
	Local bool
	// Pending says that the routes are still being listed, so that there may be more.
	Pending bool
}

// Exits answers for each destination, and follows the routes to those from then on. Only
// the first call waits for the whole of a long listing.
func (h *Host) Exits(destinations []netip.Prefix) (map[netip.Prefix]Exits, error) {
	limit := laterWait
	if h.routes.current == nil {
		limit = firstWait
	}
	if h.routes.follow(destinations) {
		h.listRoutes(limit)
	}
	if len(destinations) == 0 {
		return nil, nil
	}
	if err := errors.Join(h.loadInterfaces(), h.loadNexthops()); err != nil {
		return nil, err
	}
	all := make(map[netip.Prefix]Exits, len(destinations))
	for prefix, d := range h.routes.current.destinations {
		if !d.listed && h.routes.err != nil {
			return nil, fmt.Errorf("listing routes: %w", h.routes.err)
		}
		all[prefix] = h.exitsOf(d)
	}
	return all, nil
}

func (h *Host) exitsOf(d *destination) Exits {
	if slices.ContainsFunc(d.hops, func(via hop) bool { return via.local }) {
		return Exits{Local: true}
	}
	exits := Exits{Pending: !d.listed}
	slices.SortStableFunc(d.hops, func(a, b hop) int { return a.distance - b.distance })
	for _, via := range d.hops {
		for _, index := range h.nexthops.resolve(via.target) {
			// An IFB device only hands packets back to the interface that they came from. And what goes
			// by loopback does not leave, though systemd gives ::1 a route in the main table.
			if i := h.interfaces[index]; i != nil && i.kind != "ifb" && index != loopbackIndex && !slices.Contains(exits.Interfaces, i.name) {
				exits.Interfaces = append(exits.Interfaces, i.name)
			}
		}
	}
	return exits
}

const listAttempts = 10

// list asks for a listing, and again if a change interrupts it. It visits the messages that
// have at least a header as long as the request's, after a call of begin for each attempt.
func (h *Host) list(kind uint16, header []byte, begin func(), visit func(header, attributes []byte)) (err error) {
	for range listAttempts {
		begin()
		err = h.requests.Ask(kind, unix.NLM_F_DUMP, header, func(m rtnetlink.Message) {
			if len(m.Data) >= len(header) {
				visit(m.Data[:len(header)], m.Data[len(header):])
			}
		})
		if !errors.Is(err, rtnetlink.ErrInterrupted) {
			break
		}
	}
	return err
}
