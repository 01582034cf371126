package shaper

import (
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// subscribe opens a socket that hears of changes to interfaces, routes, rules and nexthops.
func subscribe() (*rtnetlink.Socket, error) {
	return rtnetlink.Dial(unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE,
		unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_NEXTHOP)
}

// Changed reports whether an interface or a route has changed since the last
// call. It does not say how, so notifications that were lost do no harm.
func (s *Shaper) Changed() (changed bool) {
	if s.events == nil {
		return false
	}
	lost := s.events.Drain(func(rtnetlink.Message) { changed = true })
	return changed || lost
}

// StopWatching spares the kernel the notifications for Changed, which is false from then on.
func (s *Shaper) StopWatching() error {
	events := s.events
	s.events = nil
	if events == nil {
		return nil
	}
	return events.Close()
}
