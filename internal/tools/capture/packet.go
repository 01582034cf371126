package capture

// This file follows ebpf/c/packet.h step for step. gopacket's decoders would not
// do: they refuse malformed packets, which the kernel's program classifies.

import (
	"encoding/binary"
	"net/netip"

	"github.com/google/gopacket/layers"

	"github.com/fairway-net/fairway/internal/text/ipproto"
)

const (
	maxVLANTags         = 4
	maxExtensionHeaders = 8
	// recentDatagrams is the size of the program's table of first fragments.
	recentDatagrams = 2048
)

// fields are what a flow can match.
type fields struct {
	src, dst netip.Addr
	dscp     uint8
	transport
}

// transport has ports of zero for a packet without any.
type transport struct {
	protocol         layers.IPProtocol
	srcPort, dstPort uint16
}

type datagram struct {
	src, dst netip.Addr
	id       uint32
	protocol layers.IPProtocol
}

// parser remembers what first fragments said, for the later ones.
type parser struct{ fragments recent[datagram, transport] }

// parse fails for a packet that no flow can take.
func (p *parser) parse(f *frame) (fields, bool) {
	for tags := 0; f.ethernet && tags < maxVLANTags && (f.kind == layers.EthernetTypeDot1Q || f.kind == layers.EthernetTypeQinQ); tags++ {
		tag := f.strip(4)
		if tag == nil {
			return fields{}, false
		}
		f.kind, f.tagged = layers.EthernetType(binary.BigEndian.Uint16(tag[2:])), true
	}
	switch f.kind {
	case layers.EthernetTypeIPv4:
		return p.parseIPv4(f)
	case layers.EthernetTypeIPv6:
		return p.parseIPv6(f)
	}
	return fields{}, false
}

func (p *parser) parseIPv4(f *frame) (fields, bool) {
	const moreFragments, fragmentOffset = 0x2000, 0x1fff
	ip := f.load(0, 20)
	if ip == nil || ip[0]&15 < 5 {
		return fields{}, false
	}
	k := fields{src: netip.AddrFrom4([4]byte(ip[12:])), dst: netip.AddrFrom4([4]byte(ip[16:])), dscp: ip[1] >> 2}
	d := datagram{k.src, k.dst, uint32(binary.BigEndian.Uint16(ip[4:])), layers.IPProtocol(ip[9])}
	fragment := binary.BigEndian.Uint16(ip[6:])
	if fragment&fragmentOffset != 0 {
		k.transport = p.recall(d, d.protocol)
		return k, true
	}
	k.transport = readPorts(f, 4*int(ip[0]&15), d.protocol)
	if fragment&moreFragments != 0 {
		p.fragments.put(d, k.transport)
	}
	return k, true
}

func (p *parser) parseIPv6(f *frame) (fields, bool) {
	const fragmentOffset = 0xfff8
	ip := f.load(0, 40)
	if ip == nil {
		return fields{}, false
	}
	k := fields{src: netip.AddrFrom16([16]byte(ip[8:])), dst: netip.AddrFrom16([16]byte(ip[24:])), dscp: uint8(binary.BigEndian.Uint32(ip) >> 22 & 63)}
	d, fragmented := datagram{src: k.src, dst: k.dst}, false
	next, offset := layers.IPProtocol(ip[6]), len(ip)
	for i := 0; i < maxExtensionHeaders && ipproto.IsExtension(uint8(next)); i++ {
		header := f.load(offset, 8)
		if header == nil {
			break
		}
		offset += 8
		if next == layers.IPProtocolIPv6Fragment {
			d.id, fragmented = binary.BigEndian.Uint32(header[4:]), true
			if binary.BigEndian.Uint16(header[2:])&fragmentOffset != 0 {
				k.transport = p.recall(d, layers.IPProtocol(header[0]))
				return k, true
			}
		} else {
			offset += 8 * int(header[1])
		}
		next = layers.IPProtocol(header[0])
	}
	if next == layers.IPProtocolICMPv6 && isDiscovery(f.load(offset, 1)) {
		return fields{}, false
	}
	k.transport = readPorts(f, offset, next)
	if fragmented {
		p.fragments.put(d, k.transport)
	}
	return k, true
}

// recall gives a later fragment the ports of its first, if that was seen.
func (p *parser) recall(d datagram, protocol layers.IPProtocol) transport {
	if first, ok := p.fragments.get(d); ok {
		return first
	}
	return transport{protocol: protocol}
}

func readPorts(f *frame, offset int, protocol layers.IPProtocol) transport {
	if ipproto.HasPorts(uint8(protocol)) {
		if ports := f.load(offset, 4); ports != nil {
			return transport{protocol, binary.BigEndian.Uint16(ports), binary.BigEndian.Uint16(ports[2:])}
		}
	}
	return transport{protocol: protocol}
}

// isDiscovery knows the ICMPv6 types of neighbour discovery and multicast listeners.
func isDiscovery(icmp []byte) bool {
	return icmp != nil && (130 <= icmp[0] && icmp[0] <= 137 || icmp[0] == 143)
}
