package capture

import (
	"encoding/binary"
	"math"
	"math/big"
	"slices"
	"testing"
)

// ngWriter writes blocks of raw IP in one byte order.
type ngWriter struct{ binary.AppendByteOrder }

func (w ngWriter) block(kind uint32, body []byte) []byte {
	length := uint32(framing + len(body))
	return w.AppendUint32(append(w.AppendUint32(w.AppendUint32(nil, kind), length), body...), length)
}

func (w ngWriter) section(minor uint16) []byte {
	return w.block(sectionBlock, w.AppendUint64(w.AppendUint16(w.AppendUint16(w.AppendUint32(nil, 0x1a2b3c4d), 1), minor), math.MaxUint64))
}

func (w ngWriter) option(code uint16, value ...byte) []byte {
	return slices.Concat(w.AppendUint16(w.AppendUint16(nil, code), uint16(len(value))), value, make([]byte, padded(len(value))-len(value)))
}

func (w ngWriter) device(options ...[]byte) []byte {
	return w.block(interfaceBlock, slices.Concat(w.AppendUint16(nil, uint16(Raw)), make([]byte, 6), slices.Concat(options...)))
}

// packet has 100 bytes. In the old kind of block, the interface's number is followed by a count of drops.
func (w ngWriter) packet(kind uint32, device uint16, ticks uint64, options ...[]byte) []byte {
	body := w.AppendUint32(nil, uint32(device))
	if kind == oldPacketBlock {
		body = w.AppendUint16(w.AppendUint16(nil, device), 7)
	}
	for _, word := range []uint32{uint32(ticks >> 32), uint32(ticks), 100, 100} {
		body = w.AppendUint32(body, word)
	}
	return w.block(kind, slices.Concat(body, ipPacket("10.0.0.1", "10.0.0.2", 17, 1, 2, 80), slices.Concat(options...)))
}

var littleEndian, bigEndian = ngWriter{binary.LittleEndian}, ngWriter{binary.BigEndian}

func TestEveryTimeResolution(t *testing.T) {
	for resolution := range 256 {
		base, exponent := int64(10), int64(resolution&0x7f)
		if resolution >= 0x80 {
			base = 2
		}
		perSecond := new(big.Int).Exp(big.NewInt(base), big.NewInt(exponent), nil)
		// About a minute, or as long as 64 bits can count.
		ticks := uint64(math.MaxUint64 - 5)
		if minute := new(big.Int).Div(new(big.Int).Mul(perSecond, big.NewInt(6137)), big.NewInt(100)); minute.IsUint64() {
			ticks = minute.Uint64()
		}
		want, _ := new(big.Rat).SetFrac(new(big.Int).SetUint64(ticks), perSecond).Float64()
		for _, w := range []ngWriter{littleEndian, bigEndian} {
			data := slices.Concat(w.section(0), w.device(w.option(resolutionOption, byte(resolution))), w.packet(packetBlock, 0, 5), w.packet(packetBlock, 0, 5+ticks))
			if got := summarise(t, data, Options{}).Seconds; math.Abs(got-want) > 2e-9 {
				t.Errorf("if_tsresol %#x: %v s, want %v", resolution, got, want)
			}
		}
	}
}

func TestEachInterfaceOfEachSectionHasItsOwnClock(t *testing.T) {
	l, b := littleEndian, bigEndian
	minusTen := int64(-10)
	first := slices.Concat(l.section(2), l.device(), l.device(l.option(resolutionOption, 3), l.option(offsetOption, l.AppendUint64(nil, 1000)...)),
		l.packet(packetBlock, 0, 1001_000_000), l.packet(oldPacketBlock, 1, 3500))
	second := slices.Concat(b.section(0), b.device(b.option(offsetOption, b.AppendUint64(nil, uint64(minusTen))...), b.option(resolutionOption, 0)),
		b.packet(packetBlock, 0, 1020, b.option(flagsOption, b.AppendUint32(nil, 4<<5)...)))
	if s := summarise(t, first, Options{}); s.Seconds != 2.5 {
		t.Errorf("one section spans %v s, want 2.5", s.Seconds)
	}
	// The last packet's flags declare a checksum of 4 bytes.
	if s := summarise(t, slices.Concat(first, second), Options{}); s.Seconds != 9 || s.Unmatched.Bytes != 296 {
		t.Errorf("two sections: %+v, want 296 bytes in 9 s", s)
	}
}

func TestFlowsOfOtherInterfacesAreSkipped(t *testing.T) {
	w := littleEndian
	unnamed := slices.Concat(w.section(0), w.device(), w.packet(packetBlock, 0, 0))
	named := slices.Concat(w.section(0), w.device(w.option(nameOption, []byte("wan")...)), w.device(w.option(nameOption, []byte("lan\x00")...)),
		w.packet(packetBlock, 0, 0), w.packet(packetBlock, 1, 0), w.packet(packetBlock, 1, 0))
	all := flows(t, "{protocol: udp}", "{dst: 10.0.0.2}", "{src: 10.0.0.1}")
	for i, place := range [][2]string{{"gate", "wan"}, {"gate", "lan"}, {"other", "eth0"}} {
		all[i].Node, all[i].Interface = place[0], place[1]
	}
	const depends = "depends on where"
	for name, test := range map[string]struct {
		data    []byte
		options Options
		packets []uint64
		note    string
	}{
		"first interface":       {unnamed, Options{Flows: all, Node: "gate", Interface: "wan"}, []uint64{1, 0, 0}, ""},
		"second interface":      {unnamed, Options{Flows: all, Node: "gate", Interface: "lan"}, []uint64{0, 1, 0}, ""},
		"unknown interface":     {unnamed, Options{Flows: all, Node: "gate", Interface: "wna"}, []uint64{0, 0, 1}, `did you mean "wan"?`},
		"another node":          {unnamed, Options{Flows: all, Node: "other"}, []uint64{1, 0, 0}, ""},
		"no interface":          {unnamed, Options{Flows: all, Node: "gate"}, []uint64{1, 0, 0}, depends},
		"nothing said":          {unnamed, Options{Flows: all[1:]}, []uint64{1, 0}, depends},
		"only one interface":    {unnamed, Options{Flows: all[:1]}, []uint64{1}, ""},
		"names in the capture":  {named, Options{Flows: all, Node: "gate"}, []uint64{1, 2, 0}, ""},
		"names, but which node": {named, Options{Flows: all}, []uint64{3, 0, 0}, depends},
		"names overruled":       {named, Options{Flows: all, Node: "gate", Interface: "wan"}, []uint64{3, 0, 0}, "several interfaces"},
	} {
		s := summarise(t, test.data, test.options)
		var packets []uint64
		for _, flow := range s.Flows {
			packets = append(packets, flow.Packets)
		}
		// The first note is on raw IP.
		if !slices.Equal(packets, test.packets) || !noted(s, test.note) || (test.note == "") != (len(s.Notes) == 1) {
			t.Errorf("%s: packets %v, want %v; notes %q", name, packets, test.packets, s.Notes)
		}
	}
}
