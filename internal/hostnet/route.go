package hostnet

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// rtaNexthopID is RTA_NH_ID.
const rtaNexthopID = 30

// target is where a route sends packets. It has one of its fields.
type target struct {
	ifindex, nexthop uint32
	// local is this host.
	local bool
}

// route is a view of the kernel's message.
type route struct {
	prefix      netip.Prefix
	table, kind uint8
	attributes  []byte
}

// parseRoute is false for what is not an IPv4 or IPv6 route, such as a cached path MTU.
func parseRoute(data []byte) (route, bool) {
	if len(data) < unix.SizeofRtMsg || rtnetlink.Uint32(data, 8)&unix.RTM_F_CLONED != 0 {
		return route{}, false
	}
	r := route{table: data[4], kind: data[7], attributes: data[unix.SizeofRtMsg:]}
	var address [16]byte
	copy(address[:], rtnetlink.Attribute(r.attributes, unix.RTA_DST))
	switch family, bits := data[0], int(data[1]); family {
	case unix.AF_INET:
		r.prefix = netip.PrefixFrom(netip.AddrFrom4([4]byte(address[:])), bits)
	case unix.AF_INET6:
		r.prefix = netip.PrefixFrom(netip.AddrFrom16(address), bits)
	}
	return r, r.prefix.IsValid()
}

// eachTarget visits none for a route that drops packets.
func (r route) eachTarget(visit func(target)) {
	if id := rtnetlink.Uint32(rtnetlink.Attribute(r.attributes, rtaNexthopID), 0); id != 0 {
		visit(target{nexthop: id})
		return
	}
	// In another table, a local route takes only the packets that a rule sends there, as for a transparent proxy.
	if r.kind == unix.RTN_LOCAL && r.table == unix.RT_TABLE_LOCAL {
		visit(target{local: true})
	}
	if r.kind != unix.RTN_UNICAST && r.kind != unix.RTN_MULTICAST {
		return
	}
	if index := rtnetlink.Uint32(rtnetlink.Attribute(r.attributes, unix.RTA_OIF), 0); index != 0 {
		visit(target{ifindex: index})
	}
	for paths := rtnetlink.Attribute(r.attributes, unix.RTA_MULTIPATH); len(paths) >= unix.SizeofRtNexthop; {
		visit(target{ifindex: rtnetlink.Uint32(paths, 4)})
		length := max(int(binary.NativeEndian.Uint16(paths)), unix.SizeofRtNexthop)
		paths = paths[min(rtnetlink.Aligned(length), len(paths)):]
	}
}

// nexthops are the kernel's nexthop objects, by ID.
type nexthops map[uint32]nexthop

// nexthop is an interface, a group of other nexthops, or neither.
type nexthop struct {
	ifindex uint32
	group   []uint32
}

func (h *Host) loadNexthops() error {
	if h.nexthops != nil {
		return nil
	}
	all := nexthops{}
	err := h.list(unix.RTM_GETNEXTHOP, make([]byte, unix.SizeofNhmsg), func() { clear(all) }, func(_, attributes []byte) {
		n := nexthop{ifindex: rtnetlink.Uint32(rtnetlink.Attribute(attributes, unix.NHA_OIF), 0)}
		group := rtnetlink.Attribute(attributes, unix.NHA_GROUP)
		for at := 0; at < len(group); at += unix.SizeofNexthopGrp {
			n.group = append(n.group, rtnetlink.Uint32(group, at))
		}
		all[rtnetlink.Uint32(rtnetlink.Attribute(attributes, unix.NHA_ID), 0)] = n
	})
	if err != nil {
		return fmt.Errorf("listing nexthops: %w", err)
	}
	h.nexthops = all
	return nil
}

// resolve gives the indexes of a target's interfaces, among which 0 is none.
func (all nexthops) resolve(t target) []uint32 {
	indexes := []uint32{t.ifindex, all[t.nexthop].ifindex}
	for _, member := range all[t.nexthop].group {
		indexes = append(indexes, all[member].ifindex)
	}
	return indexes
}
