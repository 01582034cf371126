// Package ipproto knows the IP protocols as the matches of a network file do.
package ipproto

import "slices"

// The protocols that belong to one version of IP.
const (
	ICMP   = 1
	ICMPv6 = 58
)

// Names has the name that each protocol is written with. Others go by number.
var Names = map[uint8]string{
	ICMP: "icmp", 2: "igmp", 4: "ipip", 6: "tcp", 17: "udp", 33: "dccp", 47: "gre", 50: "esp", 51: "ah", ICMPv6: "icmpv6",
	89: "ospf", 103: "pim", 112: "vrrp", 115: "l2tp", 132: "sctp", 136: "udplite",
}

// WithPorts are TCP, UDP, DCCP, SCTP and UDP-Lite, in order.
var WithPorts = []uint8{6, 17, 33, 132, 136}

// HasPorts reports whether a protocol is among [WithPorts].
func HasPorts(protocol uint8) bool { return slices.Contains(WithPorts, protocol) }

// IsExtension knows the IPv6 headers that matches look through: hop-by-hop
// options, routing, fragment and destination options.
func IsExtension(protocol uint8) bool {
	return protocol == 0 || protocol == 43 || protocol == 44 || protocol == 60
}
