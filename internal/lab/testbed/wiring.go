package testbed

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/network"
)

// Towards names the interface by which a neighbour reaches h.
func Towards(h *Host) string { return "to-" + h.Name }

// Connect joins two hosts with a veth pair.
func Connect(a, b *Host) error { return ConnectQueues(a, b, 0) }

// ConnectQueues is Connect with that many transmit queues at each end.
func ConnectQueues(a, b *Host, queues int) error {
	attributes := netlink.NewLinkAttrs()
	attributes.Name, attributes.NumTxQueues, attributes.NumRxQueues = Towards(b), queues, queues
	veth := netlink.NewVeth(attributes)
	veth.PeerName, veth.PeerNamespace = Towards(a), netlink.NsFd(b.namespace)
	err := a.Netlink.LinkAdd(veth)
	if err == nil {
		err = errors.Join(a.Adopt(Towards(b), b), b.Adopt(Towards(a), a))
	}
	if err != nil {
		return fmt.Errorf("connecting %s to %s: %w", a.Name, b.Name, err)
	}
	return nil
}

// Adopt gives the host's addresses to an interface that leads to a neighbour,
// and sets it up.
func (h *Host) Adopt(name string, neighbour *Host) error {
	link, err := h.Netlink.LinkByName(name)
	if err != nil {
		return err
	}
	for _, prefix := range []netip.Prefix{Only(h.IPv4), Only(h.IPv6), netip.PrefixFrom(h.linkLocal, 64)} {
		err := h.Netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(prefix), Flags: unix.IFA_F_NODAD})
		if err != nil && !lacksIPv6(prefix.Addr(), err) {
			return err
		}
	}
	if !slices.Contains(h.neighbours, neighbour) {
		h.neighbours = append(h.neighbours, neighbour)
	}
	return h.Netlink.LinkSetUp(link)
}

// Route gives every host a fewest-hop route to every other.
func (t *Testbed) Route() error {
	for _, to := range t.hosts {
		reached := map[*Host]bool{to: true}
		for queue := []*Host{to}; len(queue) > 0; queue = queue[1:] {
			for _, from := range queue[0].neighbours {
				if reached[from] {
					continue
				}
				reached[from] = true
				queue = append(queue, from)
				if err := from.RouteTo(to, queue[0]); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// RouteTo sets the route to a host. Several neighbours make it an ECMP route.
func (h *Host) RouteTo(to *Host, via ...*Host) error {
	for _, dst := range []netip.Addr{to.IPv4, to.IPv6} {
		route := &netlink.Route{Dst: ipNet(Only(dst))}
		for _, neighbour := range via {
			link, err := h.Netlink.LinkByName(Towards(neighbour))
			if err != nil {
				return fmt.Errorf("routing from %s through %s: %w", h.Name, neighbour.Name, err)
			}
			hop := &netlink.NexthopInfo{LinkIndex: link.Attrs().Index, Gw: neighbour.linkLocal.AsSlice()}
			if dst.Is4() {
				hop.Gw, hop.Flags = neighbour.IPv4.AsSlice(), int(netlink.FLAG_ONLINK)
			}
			route.MultiPath = append(route.MultiPath, hop)
		}
		if err := h.Netlink.RouteReplace(route); err != nil && !lacksIPv6(dst, err) {
			return fmt.Errorf("routing from %s to %s: %w", h.Name, dst, err)
		}
	}
	return nil
}

// Limit gives an interface a real capacity, with a drop-tail buffer that takes
// the given time to drain.
func (h *Host) Limit(name string, capacity network.Rate, buffer time.Duration) error {
	link, err := h.Netlink.LinkByName(name)
	if err != nil {
		return fmt.Errorf("limiting %s on %s: %w", name, h.Name, err)
	}
	bytes := func(d time.Duration) uint32 { return max(uint32(float64(capacity)/8*d.Seconds()), 3200) }
	rate := uint64(capacity / 8)
	err = h.Netlink.QdiscReplace(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_ROOT, Handle: netlink.MakeHandle(1, 0)},
		// A wire has no burst, but a timer that fires late must not cost capacity.
		Rate: rate, Buffer: netlink.Xmittime(rate, bytes(5*time.Millisecond)), Limit: bytes(buffer),
	})
	if err != nil {
		return fmt.Errorf("limiting %s on %s with a TBF qdisc (module sch_tbf): %w", name, h.Name, err)
	}
	return nil
}

// Only is the prefix that has one address.
func Only(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

// lacksIPv6 reports whether err means that IPv6 is turned off on this machine,
// which leaves a testbed that works for IPv4.
func lacksIPv6(a netip.Addr, err error) bool {
	return a.Is6() && (errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EACCES))
}
