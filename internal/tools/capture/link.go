package capture

import (
	"encoding/binary"

	"github.com/google/gopacket/layers"
)

// LinkType is a capture's kind of link header, as tcpdump.org numbers them.
type LinkType uint16

// The link types that can be read.
const (
	Null     LinkType = 0 // BSD loopback
	Ethernet LinkType = 1
	oldRaw   LinkType = 12
	Raw      LinkType = 101
	Loop     LinkType = 108 // OpenBSD loopback
	SLL      LinkType = 113
	IPv4     LinkType = 228
	IPv6     LinkType = 229
	SLL2     LinkType = 276
)

const ethernetHeader = 14

// frame is a packet as an agent would meet it, behind its link header.
type frame struct {
	kind layers.EthernetType
	data []byte
	// length is what len(data) would be if the capture had kept it all.
	length int
	// bytes is what an agent counts.
	bytes     int
	ethernet  bool
	direction direction
	// ifindex is the number of its interface, which only SLL2 has.
	ifindex uint32
	// Parsing sets these: snapped if it needed bytes that the capture did not keep.
	snapped, tagged bool
}

// unwrap takes the link header off. It fails for an unknown link type.
func unwrap(r record) (frame, bool) {
	f := frame{length: max(r.length-r.checksum, 0), direction: r.direction}
	f.data = r.data[:min(len(r.data), f.length)]
	be := binary.BigEndian
	switch r.link {
	case Ethernet:
		f.bytes, f.ethernet = f.length, true
		if header := f.strip(ethernetHeader); header != nil {
			f.kind = layers.EthernetType(be.Uint16(header[12:]))
		}
	case SLL:
		if header := f.strip(16); header != nil {
			f.cooked(be.Uint16(header[14:]), be.Uint16(header[2:]), be.Uint16(header))
		}
	case SLL2:
		if header := f.strip(20); header != nil {
			f.cooked(be.Uint16(header), be.Uint16(header[8:]), uint16(header[10]))
			f.ifindex = be.Uint32(header[4:])
		}
	case Null, Loop:
		// Systems number their address families differently, so the packet decides.
		f.strip(4)
		f.bare()
	case Raw, oldRaw, IPv4, IPv6:
		f.bare()
	default:
		return f, false
	}
	return f, true
}

// cooked applies a header that Linux wrote in place of the device's own.
func (f *frame) cooked(protocol, hardware, packetType uint16) {
	const ether, loopback, outgoing = 1, 772, 4
	f.kind, f.ethernet = layers.EthernetType(protocol), hardware == ether || hardware == loopback
	f.bytes = f.length
	if f.ethernet {
		f.bytes += ethernetHeader
	}
	// Of a packet's two passes over loopback, libpcap keeps the incoming one.
	f.direction = received
	if packetType == outgoing || hardware == loopback {
		f.direction = sent
	}
}

func (f *frame) bare() {
	f.bytes = f.length
	switch first := f.load(0, 1); {
	case first == nil:
	case first[0]>>4 == 4:
		f.kind = layers.EthernetTypeIPv4
	case first[0]>>4 == 6:
		f.kind = layers.EthernetTypeIPv6
	}
}

// load gives n bytes, or nil if there are not that many.
func (f *frame) load(offset, n int) []byte {
	if offset+n > len(f.data) {
		f.snapped = f.snapped || offset+n <= f.length
		return nil
	}
	return f.data[offset : offset+n]
}

// strip removes and gives a header, or nil if it is not all there.
func (f *frame) strip(n int) []byte {
	header := f.load(0, n)
	f.data, f.length = f.data[min(n, len(f.data)):], max(f.length-n, 0)
	return header
}
