package shaper

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
)

// Interfaces names, by index, every interface in the namespace that is not
// Fairway's own, and every vanished one that has left a device behind.
func (s *Shaper) Interfaces() (map[int]string, error) {
	links, err := retryInterrupted(s.handle.LinkList)
	if err != nil {
		return nil, fmt.Errorf("listing interfaces: %w", err)
	}
	names := map[int]string{}
	for _, link := range links {
		if index, ours := servedInterface(link); !ours {
			names[link.Attrs().Index] = link.Attrs().Name
		} else if names[index] == "" {
			names[index] = fmt.Sprintf("the former interface %d", index)
		}
	}
	return names, nil
}

// Remove takes away all that this or any other process set up for an interface,
// and nothing else. It reports whether there was anything. A classifier on the
// TCX hook must be detached first.
func (s *Shaper) Remove(ifindex int) (bool, error) {
	list, err := s.listFilters(ifindex, netlink.HANDLE_MIN_EGRESS)
	if err != nil {
		return false, err
	}
	for _, f := range list.ours {
		// While a filter diverts to a device, removing that would cut flows off.
		if err := s.deleteFilter(f); err != nil {
			return true, fmt.Errorf("removing a filter: %w", err)
		}
	}
	if list.ownsClsact() {
		err = s.removeIdleClsact(ifindex)
	}
	devices, devicesErr := s.RemoveBuckets(ifindex)
	root, rootErr := s.RemoveRoot(ifindex)
	return devices || root || len(list.ours) > 0, errors.Join(err, devicesErr, rootErr)
}

// RemoveBuckets takes away the devices that Prepare made for an interface, once
// no classifier sends packets there. It reports whether there were any.
func (s *Shaper) RemoveBuckets(ifindex int) (bool, error) {
	relay, relayErr := s.removeDevice(relayName(ifindex))
	buckets, err := s.removeDevice(bucketsName(ifindex))
	return relay || buckets, errors.Join(relayErr, err)
}

// HasRelay reports whether any process has set an interface up for shaping from
// the TCX hook.
func (s *Shaper) HasRelay(ifindex int) bool {
	_, err := s.link(relayName(ifindex))
	return err == nil
}
