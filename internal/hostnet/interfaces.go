package hostnet

import (
	"fmt"
	"maps"
	"net"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// Kinds of interface, as `ip -details link` shows them.
var (
	// onParent pass their packets to a parent as they are, or with a tag.
	onParent = []string{"vlan", "macvlan", "macvtap", "ipvlan", "ipvtap"}
	// tunnels send their packets on inside other IP packets.
	tunnels = []string{
		"wireguard", "tun", "ovpn", "ovpn-dco", "vxlan", "geneve", "bareudp", "gre", "gretap", "ip6gre", "ip6gretap",
		"ipip", "sit", "ip6tnl", "vti", "vti6", "xfrm",
	}
)

// loopbackIndex is the same in every namespace.
const loopbackIndex = 1

// interfaces are a host's, by index.
type interfaces map[uint32]*iface

type iface struct {
	index      uint32
	name, kind string
	mtu        int
	// allocatedQueues is the most transmit queues that it can use.
	allocatedQueues int
	address         net.HardwareAddr
	// master is its bridge, bond or VRF.
	master uint32
	// lower has the interfaces to which it hands its packets.
	lower []*iface
}

func (h *Host) loadInterfaces() error {
	if h.interfaces != nil {
		return nil
	}
	all, parents := interfaces{}, map[uint32]uint32{}
	err := h.list(unix.RTM_GETLINK, make([]byte, unix.SizeofIfInfomsg), func() { clear(all); clear(parents) }, func(header, attributes []byte) {
		i := &iface{
			index:  rtnetlink.Uint32(header, 4),
			name:   unix.ByteSliceToString(rtnetlink.Attribute(attributes, unix.IFLA_IFNAME)),
			kind:   unix.ByteSliceToString(rtnetlink.Attribute(rtnetlink.Attribute(attributes, unix.IFLA_LINKINFO), unix.IFLA_INFO_KIND)),
			mtu:    int(rtnetlink.Uint32(rtnetlink.Attribute(attributes, unix.IFLA_MTU), 0)),
			master: rtnetlink.Uint32(rtnetlink.Attribute(attributes, unix.IFLA_MASTER), 0),

			allocatedQueues: int(rtnetlink.Uint32(rtnetlink.Attribute(attributes, unix.IFLA_NUM_TX_QUEUES), 0)),
			address:         slices.Clone(rtnetlink.Attribute(attributes, unix.IFLA_ADDRESS)),
		}
		all[i.index] = i
		if elsewhere := rtnetlink.Attribute(attributes, unix.IFLA_LINK_NETNSID) != nil; !elsewhere && slices.Contains(onParent, i.kind) {
			parents[i.index] = rtnetlink.Uint32(rtnetlink.Attribute(attributes, unix.IFLA_LINK), 0)
		}
	})
	if err != nil {
		return fmt.Errorf("listing interfaces: %w", err)
	}
	all.link(parents)
	h.interfaces = all
	return nil
}

// link fills in the lower interfaces.
func (all interfaces) link(parents map[uint32]uint32) {
	var switchPorts []*iface
	for _, index := range slices.Sorted(maps.Keys(all)) {
		i := all[index]
		if parent := all[parents[index]]; parent != nil {
			i.lower = append(i.lower, parent)
		}
		if master := all[i.master]; master != nil {
			master.lower = append(master.lower, i)
			if master.kind == "openvswitch" {
				switchPorts = append(switchPorts, i)
			}
		}
	}
	// The ports of all Open vSwitch bridges have one master, which is none of the bridges.
	for _, i := range all {
		if i.kind == "openvswitch" {
			i.lower = switchPorts
		}
	}
}

func (h *Host) named(name string) (*iface, error) {
	if err := h.loadInterfaces(); err != nil {
		return nil, err
	}
	for _, i := range h.interfaces {
		if i.name == name {
			return i, nil
		}
	}
	return nil, nil
}

// Interface says what packets an interface takes, and where they go next.
type Interface struct {
	MTU int
	// Lower has the interfaces that the same packets may pass next, nearest first: a
	// VLAN's parent, a bridge's or a bond's ports, and theirs.
	Lower []string
	// Tunnel says that they go on inside other packets.
	Tunnel bool
	VRF    bool
}

// Describe gives nil for a name that no interface has.
func (h *Host) Describe(name string) (*Interface, error) {
	top, err := h.named(name)
	if top == nil {
		return nil, err
	}
	found := &Interface{MTU: top.mtu, Tunnel: slices.Contains(tunnels, top.kind), VRF: top.kind == "vrf"}
	seen := map[*iface]bool{top: true}
	for queue := []*iface{top}; len(queue) > 0; queue = queue[1:] {
		for _, i := range queue[0].lower {
			if !seen[i] {
				seen[i], queue, found.Lower = true, append(queue, i), append(found.Lower, i.name)
			}
		}
	}
	return found, nil
}
