package ebpf

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
)

// header gives its bytes, in a packet that has so many after it.
type header func(rest int) []byte

func opaque(length int) header { return func(int) []byte { return make([]byte, length) } }

func ethernetHeader(etherType uint16) header {
	return func(int) []byte { return binary.BigEndian.AppendUint16(make([]byte, 12), etherType) }
}

func ipv4Header(protocol uint8, options int) header {
	return func(rest int) []byte {
		h := make([]byte, 20+options)
		h[0], h[9] = byte(0x40+len(h)/4), protocol
		binary.BigEndian.PutUint16(h[2:], uint16(len(h)+rest))
		return h
	}
}

func ipv6Header(next uint8) header {
	return func(rest int) []byte {
		h := make([]byte, 40)
		h[0], h[6] = 0x60, next
		binary.BigEndian.PutUint16(h[4:], uint16(rest))
		return h
	}
}

func tcpHeader(length int) header {
	return func(int) []byte {
		h := make([]byte, length)
		h[12] = byte(length / 4 << 4)
		return h
	}
}

func wrap(payload []byte, headers ...header) []byte {
	for _, h := range slices.Backward(headers) {
		payload = append(h(len(payload)), payload...)
	}
	return payload
}

// countOffloaded gives what the program counts for a packet that is yet to be cut into
// segments, and that the kernel takes to be wireLength bytes.
func countOffloaded(t *testing.T, c *Classifier, frame []byte, segment, wireLength int) int {
	t.Helper()
	const wireLen, gsoSize = 160, 176 // Offsets in struct __sk_buff.
	context := make([]byte, gsoSize+4)
	binary.NativeEndian.PutUint32(context[wireLen:], uint32(wireLength))
	binary.NativeEndian.PutUint32(context[gsoSize:], uint32(segment))
	var before, after Counts
	kerneltest.Check(t, c.Read(&before))
	_, err := c.objects.filter.Run(&ebpf.RunOptions{Data: frame, Context: context})
	kerneltest.Check(t, err)
	kerneltest.Check(t, c.Read(&after))
	return int(after.Offered[0] - before.Offered[0])
}

func TestCountsEachSegmentsHeaders(t *testing.T) {
	const segment, ipip, sit, gre, destinationOptions = 300, 4, 41, 47, 60
	var (
		overIPv4, overIPv6 = ethernetHeader(0x0800), ethernetHeader(0x86dd)
		udpHeader          = opaque(8)
		vxlan              = []header{overIPv4, ipv4Header(udp, 0), udpHeader, opaque(8)}
		vxlan6             = []header{overIPv6, ipv6Header(udp), udpHeader, opaque(8)}
		tcp4, tcp6         = []header{overIPv4, ipv4Header(tcp, 0), tcpHeader(32)}, []header{overIPv6, ipv6Header(tcp), tcpHeader(20)}
		udp4               = []header{overIPv4, ipv4Header(udp, 0), udpHeader}
	)
	stacks := map[string][]header{
		"UDP":               udp4,
		"TCP in VXLAN":      slices.Concat(vxlan, tcp4),
		"UDP in VXLAN":      slices.Concat(vxlan, udp4),
		"IPv6 in two VXLAN": slices.Concat(vxlan6, vxlan6, tcp6),
		"a VLAN in VXLAN":   slices.Concat(vxlan, []header{ethernetHeader(0x8100), opaque(4)}, tcp4[1:]),
		"GRE with a key":    {overIPv4, ipv4Header(gre, 0), opaque(8), ipv4Header(tcp, 12), tcpHeader(60)},
		"IPIP":              {overIPv4, ipv4Header(ipip, 0), ipv4Header(tcp, 0), tcpHeader(32)},
		"SIT":               {overIPv4, ipv4Header(sit, 0), ipv6Header(udp), udpHeader},
		"IPv6 with options": {overIPv6, ipv6Header(destinationOptions), opaque(8), ipv4Header(tcp, 0), tcpHeader(32)},
	}
	c := load(t, Spec{Flows: []Flow{{}}})
	random := rand.NewChaCha8([32]byte{})
	check := func(name string, headers []header, payload []byte) {
		frame, want := wrap(payload, headers...), 0
		for part := range slices.Chunk(payload, segment) {
			want += len(wrap(part, headers...))
		}
		for kernel, wireLength := range map[string]int{"adds no headers": len(frame), "adds them all": want} {
			if got := countOffloaded(t, c, frame, segment, wireLength); got != want {
				t.Errorf("%s, %d bytes, where the kernel %s: counted %d, want %d", name, len(payload), kernel, got, want)
			}
		}
	}
	noise := func(length int) []byte {
		payload := make([]byte, length)
		_, _ = random.Read(payload)
		return payload
	}
	for name, headers := range stacks {
		for _, length := range []int{segment + 1, 9*segment - 1, 9 * segment, 9*segment + 1} {
			check(name, headers, noise(length))
		}
	}
	// This puts the inner header at each offset that is searched.
	for options := 0; options <= 190; options += 2 {
		check("Geneve with options", slices.Concat(vxlan, []header{opaque(options)}, [][]header{tcp4, tcp6}[options/2%3%2]), noise(5*segment))
	}
	// A program that makes a tunnel by itself puts the inner headers in each segment.
	datagram := wrap(noise(segment-8-14-20-32), slices.Concat(vxlan[3:], tcp4)...)
	check("a tunnel in the payload", udp4, slices.Repeat(datagram, 4))

	deep := wrap(noise(5*segment), slices.Concat(vxlan, []header{opaque(252)}, tcp4)...)
	if got, want := countOffloaded(t, c, deep, segment, len(deep)+4*368), len(deep)+4*368; got != want {
		t.Errorf("with headers too deep to find: counted %d, want the kernel's %d", got, want)
	}
}
