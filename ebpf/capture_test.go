package ebpf

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/tools/capture"
	"github.com/fairway-net/fairway/network"
)

// oddFrames gives a packet that may be unusual or malformed, and any further
// fragments of it, not always in order.
func (g generator) oddFrames() (frames [][]byte) {
	p, l := g.packet(), g.layout()
	switch g.IntN(8) {
	case 0:
		p.protocol = []uint8{33, 132, 136, 50, 51, 59, 0, 44}[g.IntN(8)]
	case 1:
		p.protocol, p.srcPort = icmp6, uint16(127+g.IntN(19))<<8 // The type, around those of discovery.
	case 2:
		p.srcPort, p.dstPort = p.srcPort*uint16(g.IntN(2)), p.dstPort*uint16(g.IntN(2))
	case 3:
		l.tags = nil
		for range g.IntN(7) {
			l.tags = append(l.tags, []uint16{0x8100, 0x8100, 0x88a8, 0x88a8, 0x9100}[g.IntN(5)])
		}
	case 4:
		l.extensions = nil
		for range g.IntN(11) {
			l.extensions = append(l.extensions, []uint8{0, 43, 44, 60}[g.IntN(4)])
		}
	}
	if g.IntN(3) > 0 {
		return [][]byte{g.damage(p.frame(l))}
	}
	l.id, l.extensions = uint16(g.IntN(3)), slices.Insert(slices.Clone(l.extensions), g.IntN(len(l.extensions)+1), 44)
	for range 4 {
		l.offset, l.more = []uint16{0, 1, 0x1fff}[g.IntN(3)], g.IntN(4) > 0
		frames = append(frames, g.damage(p.frame(l)))
		p.srcPort, p.dstPort = g.port(), g.port()
		if g.IntN(6) == 0 {
			p.protocol = g.protocol()
		}
	}
	return frames
}

// damage sometimes cuts a frame short, or overwrites bytes behind its addresses.
func (g generator) damage(frame []byte) []byte {
	switch g.IntN(6) {
	case 0:
		frame = frame[:14+g.IntN(len(frame)-14)]
	case 1:
		for range 1 + g.IntN(3) {
			frame[12+g.IntN(1+g.IntN(len(frame)-12))] = byte(g.Uint32())
		}
	}
	return frame
}

// runnable pads a frame that the kernel's test harness would refuse: one that
// names IP in its Ethernet header and is shorter than an IP header. Behind a VLAN
// tag, such packets do reach the program.
func runnable(frame []byte) []byte {
	least := map[uint16]int{0x0800: 14 + 20, 0x86dd: 14 + 40}[binary.BigEndian.Uint16(frame[12:])]
	return append(frame, make([]byte, max(least-len(frame), 0))...)
}

// cooked is a frame as 'tcpdump -i any' shows it on a device of the given type.
func cooked(frame []byte, hardware uint16) []byte {
	header := make([]byte, 20)
	copy(header, frame[12:14])
	binary.BigEndian.PutUint16(header[8:], hardware)
	return append(header, frame[14:]...)
}

func TestAgreesWithClassifyCommand(t *testing.T) {
	kerneltest.Need(t)
	const ether, tun = 1, 0xfffe
	var byPort, otherwise, none int
	for seed := uint64(0); seed < 36; seed += seedStep() {
		g := generator{rand.New(rand.NewPCG(seed, 1))}
		spec := Spec{Ethernet: seed%3 < 2, Exempt: []network.Match{
			{Protocols: []uint8{tcp}, Dst: some(g, g.prefix), DstPorts: []network.PortRange{g.portRange()}},
		}}
		var matches []network.Match
		for range g.IntN(20) {
			// A flow that takes most packets would hide those after it.
			if m := g.match(); len(m.SrcPorts)+len(m.DstPorts) > 0 {
				matches = append(matches, m)
			}
		}
		// These tell apart what the random flows leave, so that any misread field shows.
		matches = append(matches, network.Match{DstPorts: []network.PortRange{{First: 1, Last: 300}}},
			network.Match{SrcPorts: []network.PortRange{{First: 1, Last: 65535}}}, g.match(), g.match())
		for _, protocol := range []uint8{icmp, tcp, udp, icmp6, 0, 43, 44, 60} {
			matches = append(matches, network.Match{Protocols: []uint8{protocol}})
		}
		var flows []network.Flow
		for _, m := range append(matches, network.Match{DSCPs: []uint8{1, 63}}, network.Match{}) {
			spec.Flows, flows = append(spec.Flows, Flow{Match: m}), append(flows, network.Flow{Match: &m})
		}
		kernel, err := Load(spec)
		kerneltest.Check(t, err)
		t.Cleanup(func() { _ = kernel.Close() })
		offline := capture.NewClassifier(flows, spec.Exempt)

		for range 500 {
			for _, frame := range g.oddFrames() {
				frame = runnable(frame)
				link, captured := capture.Ethernet, frame
				if seed%3 > 0 {
					link, captured = capture.SLL2, cooked(frame, map[bool]uint16{true: ether, false: tun}[spec.Ethernet])
				}
				got, want := offline.Flow(link, captured), classify(t, kernel, frame)
				switch {
				case got != want:
					t.Fatalf("seed %d: classify gives flow %d and the kernel flow %d to\n%x", seed, got, want, frame)
				case want < 0:
					none++
				case len(flows[want].Match.SrcPorts)+len(flows[want].Match.DstPorts) > 0:
					byPort++
				default:
					otherwise++
				}
			}
		}
	}
	if min(byPort, otherwise, none) < 3000/int(seedStep()) {
		t.Errorf("%d packets matched by port, %d otherwise and %d not at all: the generator tests too little", byPort, otherwise, none)
	}
}
