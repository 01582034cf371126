package shaper

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"

	"github.com/vishvananda/netlink"
)

// Fairway's devices are named after the index of the interface that they serve,
// which a rename does not change.
func bucketsName(ifindex int) string { return "fway" + strconv.Itoa(ifindex) }
func relayName(ifindex int) string   { return "fwayr" + strconv.Itoa(ifindex) }

var deviceName = regexp.MustCompile(`^fwayr?([0-9]+)$`)

// servedInterface gives the interface that link serves, if it is a device of Fairway's.
func servedInterface(link netlink.Link) (ifindex int, ours bool) {
	match := deviceName.FindStringSubmatch(link.Attrs().Name)
	if match == nil || link.Type() != "ifb" {
		return 0, false
	}
	ifindex, err := strconv.Atoi(match[1])
	return ifindex, err == nil
}

// ensureDevice creates or adopts an IFB device with an HTB root.
func (e *Egress) ensureDevice(name string) (netlink.Link, error) {
	h := e.shaper.handle
	link, err := h.LinkByName(name)
	if isNotFound(err) {
		attributes := netlink.NewLinkAttrs()
		attributes.Name = name
		if err = h.LinkAdd(&netlink.Ifb{LinkAttrs: attributes}); err != nil {
			return nil, fmt.Errorf("creating device %s: %w", name, needsModule(err, "ifb", "CONFIG_IFB"))
		}
		link, err = h.LinkByName(name)
	}
	if err != nil {
		return nil, fmt.Errorf("finding device %s: %w", name, err)
	}
	if _, ours := servedInterface(link); !ours {
		return nil, fmt.Errorf("a device named %s exists and is not Fairway's; rename it", name)
	}
	if !isUp(link) {
		// No link-local address, so it stays silent. This fails without IPv6.
		const addrGenModeNone = 1
		_ = h.LinkSetIP6AddrGenMode(link, addrGenModeNone)
	}
	err = errors.Join(h.LinkSetAlias(link, "Fairway's token buckets for "+e.Name), h.LinkSetMTU(link, e.mtu), h.LinkSetUp(link))
	if err != nil {
		return nil, fmt.Errorf("setting up device %s: %w", name, err)
	}
	return link, e.shaper.ensureHTB(link)
}

// removeDevice reports whether there was a device of Fairway's by that name.
func (s *Shaper) removeDevice(name string) (bool, error) {
	link, err := s.handle.LinkByName(name)
	if err == nil {
		if _, ours := servedInterface(link); !ours {
			return false, nil
		}
		err = s.handle.LinkDel(link)
	}
	if err != nil && !isNotFound(err) {
		return false, fmt.Errorf("removing device %s: %w", name, err)
	}
	return err == nil, nil
}

func isUp(link netlink.Link) bool { return link.Attrs().Flags&net.FlagUp != 0 }
