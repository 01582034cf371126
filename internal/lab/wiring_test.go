package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// tangle fits no graph: its flows share ends but not paths, take the same links
// in opposite orders, and come back to their own node.
const tangle = `
links:
  - {name: a, node: x, interface: eth0, capacity: 2mbit}
  - {name: b, node: y, interface: eth0, capacity: 9mbit}
  - {name: c, node: x, interface: eth1, capacity: 9mbit}
  - {name: d, node: z, interface: eth0, capacity: 9mbit}
  - {name: budget, node: z, capacity: 9mbit}
flows:
  - {name: round, node: x, path: [a, b, c]}
  - {name: back, node: x, path: [c, b, a]}
  - {name: same-node, node: x, path: [a, c, budget, d]}
  - {name: from-afar, node: z, path: [b, d]}
  - {name: no-link, node: y, path: [budget]}
`

func build(t *testing.T, text string) *Lab {
	kerneltest.Need(t)
	l, err := Build(planOf(t, text, 1))
	kerneltest.Check(t, err)
	t.Cleanup(func() { kerneltest.Check(t, l.Close()) })
	return l
}

// crossings counts the packets of one size that each link has sent.
func crossings(t *testing.T, l *Lab, size uint64) []uint64 {
	counts := make([]uint64, len(l.File.Links))
	for i, link := range l.File.Links {
		if link.Interface != "" {
			device, err := l.host[link.Node].Netlink.LinkByName(link.Interface)
			kerneltest.Check(t, err)
			counts[i] = device.Attrs().Statistics.TxBytes / size
		}
	}
	return counts
}

// As in traceroute, each packet may go one hop farther than the last, so the links
// show up in the order of the path.
func TestFlowsCrossExactlyTheirLinksInOrder(t *testing.T) {
	for flow := range 5 {
		l := build(t, tangle)
		address := net.UDPAddrFromAddrPort(netip.AddrPortFrom(flowAddress(flow), trafficPort))
		var sender, receiver *net.UDPConn
		kerneltest.Check(t, l.host[l.receivers[flow]].Do(func() (err error) { receiver, err = net.ListenUDP("udp", address); return err }))
		kerneltest.Check(t, l.host[l.File.Flows[flow].Node].Do(func() (err error) { sender, err = net.ListenUDP("udp4", nil); return err }))
		t.Cleanup(func() { kerneltest.Check(t, errors.Join(sender.Close(), receiver.Close())) })
		raw, err := sender.SyscallConn()
		kerneltest.Check(t, err)

		// The packets are large, so that the kernel's own few count for none.
		const frame = 1400
		data := make([]byte, frame-42)
		var order []int
		var from *net.UDPAddr
		for ttl := 1; from == nil; ttl++ {
			if ttl > 20 {
				t.Fatalf("flow %d does not arrive", flow)
			}
			kerneltest.Check(t, raw.Control(func(fd uintptr) { kerneltest.Check(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TTL, ttl)) }))
			_, err := sender.WriteToUDP(data, address)
			kerneltest.Check(t, err)
			time.Sleep(20 * time.Millisecond)
			kerneltest.Check(t, receiver.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
			_, from, _ = receiver.ReadFromUDP(data)
			for link, n := range crossings(t, l, frame) {
				if n > 0 && !slices.Contains(order, link) {
					order = append(order, link)
				}
			}
		}
		if !slices.Equal(order, l.cables(flow)) {
			t.Errorf("flow %d crossed %v, want %v", flow, order, l.cables(flow))
		}

		before := crossings(t, l, frame)
		_, err = receiver.WriteToUDP(data, from)
		kerneltest.Check(t, errors.Join(err, sender.SetReadDeadline(time.Now().Add(5*time.Second))))
		_, err = sender.Read(data)
		kerneltest.Check(t, err)
		if after := crossings(t, l, frame); !slices.Equal(before, after) {
			t.Errorf("a reply to flow %d took the links from %v to %v", flow, before, after)
		}
	}
}

func TestLinksHaveTheirCapacityWithoutAgents(t *testing.T) {
	l := build(t, tangle)
	kerneltest.Check(t, l.StartFlow(t.Context(), 1, Sender{UDP: 4 * network.Mbit, frame: 200}))
	kerneltest.Eventually(t, func() error {
		rates, err := l.Measure(t.Context(), 500*time.Millisecond, time.Second, func(_, _ traffic.Snapshot) {})
		kerneltest.Check(t, err)
		if rates[1] < 1.94*network.Mbit || rates[1] > 2.06*network.Mbit {
			return fmt.Errorf("%v came through a link of 2 Mbit/s", rates[1])
		}
		return nil
	})
}
