package testbed

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Port is one end of a cable whose IPv4 routes are set one by one. Unlike with
// [Connect], two hosts can have many such cables, and a packet can pass through a
// host more than once.
type Port struct {
	Host *Host

	name    string
	index   int
	gateway netip.Addr
	// table routes what arrives here. It is 0 until Forward needs it.
	table int
}

// portAddress is the hardware address of every port, so that none needs ARP, which
// a full queue would drop.
var portAddress = net.HardwareAddr{0x02, 0x77, 0, 0, 0, 1}

// Cable joins two hosts with a veth pair whose ends have the given names.
func Cable(a *Host, aName string, b *Host, bName string) (aPort, bPort *Port, err error) {
	attributes := netlink.NewLinkAttrs()
	attributes.Name, attributes.HardwareAddr = aName, portAddress
	veth := netlink.NewVeth(attributes)
	veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = bName, portAddress, netlink.NsFd(b.namespace)
	aPort, bPort = &Port{Host: a, name: aName, gateway: b.IPv4}, &Port{Host: b, name: bName, gateway: a.IPv4}
	if err = a.Netlink.LinkAdd(veth); err == nil {
		err = errors.Join(aPort.open(), bPort.open())
	}
	if err != nil {
		return nil, nil, fmt.Errorf("connecting %s to %s: %w", a.Name, b.Name, err)
	}
	return aPort, bPort, nil
}

func (p *Port) open() error {
	handle := p.Host.Netlink
	link, err := handle.LinkByName(p.name)
	if err != nil {
		return err
	}
	p.index = link.Attrs().Index
	return errors.Join(
		p.Host.Do(p.allowDetours),
		handle.AddrAdd(link, &netlink.Addr{IPNet: ipNet(Only(p.Host.IPv4))}),
		handle.LinkSetUp(link),
		handle.NeighAdd(&netlink.Neigh{LinkIndex: p.index, State: netlink.NUD_PERMANENT, IP: p.gateway.AsSlice(), HardwareAddr: portAddress}),
	)
}

// allowDetours lets a packet come back to its sender, leave by the port that it
// came in at, and make many hops.
func (p *Port) allowDetours() (err error) {
	for setting, value := range map[string]string{
		"conf/" + p.name + "/accept_local":   "1",
		"conf/" + p.name + "/send_redirects": "0",
		"conf/all/send_redirects":            "0",
		"ip_default_ttl":                     "255",
	} {
		err = errors.Join(err, os.WriteFile("/proc/sys/net/ipv4/"+setting, []byte(value), 0))
	}
	return err
}

// Route has the host send packets for dst out of this port, unless [Port.Forward]
// says otherwise.
func (p *Port) Route(dst netip.Prefix) error { return p.route(dst, unix.RT_TABLE_MAIN) }

// Forward sends packets for dst that arrive at this port out of another port of
// its host, or back out of this one.
func (p *Port) Forward(dst netip.Prefix, out *Port) error {
	if p.table == 0 {
		const firstTable = 1000 // Clear of the reserved ones.
		rule := netlink.NewRule()
		rule.IifName, rule.Table, rule.Priority = p.name, firstTable+p.index, p.index
		if err := p.Host.Netlink.RuleAdd(rule); err != nil {
			return fmt.Errorf("adding a routing rule on %s (kernel option IP_MULTIPLE_TABLES): %w", p.Host.Name, err)
		}
		p.table = rule.Table
	}
	return out.route(dst, p.table)
}

func (p *Port) route(dst netip.Prefix, table int) error {
	err := p.Host.Netlink.RouteReplace(&netlink.Route{
		Dst: ipNet(dst), Table: table, LinkIndex: p.index, Gw: p.gateway.AsSlice(), Flags: int(netlink.FLAG_ONLINK),
	})
	if err != nil {
		return fmt.Errorf("routing %s out of %s on %s: %w", dst, p.name, p.Host.Name, err)
	}
	return nil
}

// AddAddress gives the host one more address.
func (h *Host) AddAddress(address netip.Addr) error {
	loopback, err := h.Netlink.LinkByName("lo")
	if err == nil {
		err = h.Netlink.AddrAdd(loopback, &netlink.Addr{IPNet: ipNet(Only(address))})
	}
	if err != nil {
		return fmt.Errorf("giving %s the address %s: %w", h.Name, address, err)
	}
	return nil
}
