package ebpf

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

const (
	transferSize = 1 << 20
	farAddress   = "198.51.100.2:5201"
)

// The wire is a TBF, which cuts offloaded packets up after the classifier has seen them whole.
func TestCountsTunnelsAsOnTheWire(t *testing.T) {
	for _, test := range []struct {
		name, device string
		send         func(t *testing.T, from, to *testbed.Host)
	}{
		{"TCP in VXLAN", "vxlan id 7 dstport 8472 remote FAR4", sendTCP},
		{"TCP in VXLAN over IPv6", "vxlan id 7 dstport 4789 remote FAR6", sendTCP},
		{"UDP in VXLAN", "vxlan id 7 dstport 4789 remote FAR4", sendUDP},
		{"TCP in Geneve", "geneve id 7 remote FAR4", sendTCP},
		{"TCP in GRE", "gre key 7 remote FAR4", sendTCP},
		{"TCP in IPIP", "ipip remote FAR4", sendTCP},
		{"TCP in no tunnel", "", sendTCP},
		{"UDP in no tunnel", "", sendUDP},
	} {
		t.Run(test.name, func(t *testing.T) {
			_, hosts := kerneltest.Chain(t, "a", "b")
			a, b := hosts[0], hosts[1]
			addTunnelEnd(t, a, b, test.device, "198.51.100.1/24")
			addTunnelEnd(t, b, a, test.device, "198.51.100.2/24")
			kerneltest.Run(t, a, "tc qdisc add dev to-b root tbf rate 10gbit burst 3000 limit 8mb")
			c, buckets := shapeEverything(t, a, "to-b")
			before := transmitted(t, a, "to-b")
			test.send(t, a, b)

			kerneltest.Eventually(t, func() error {
				var counts Counts
				kerneltest.Check(t, c.Read(&counts))
				charged := bucketBytes(t, a, buckets)
				wire := float64(transmitted(t, a, "to-b").TxBytes - before.TxBytes)
				offered, sent := float64(counts.Offered[0])/wire, float64(counts.Sent[0])/wire
				result := fmt.Sprintf("of %.0f bytes on the wire, %.2f%% were counted before the bucket and %.2f%% after it, and it charged %.2f%%",
					wire, 100*offered, 100*sent, 100*charged/wire)
				// A bucket goes by the kernel's length, which may lack a tunnel's inner headers.
				if wire < transferSize || max(math.Abs(offered-1), math.Abs(sent-1)) > 0.002 || charged < 0.93*wire || charged > 1.01*wire {
					return errors.New(result)
				}
				t.Log(result)
				return nil
			})
			// UDP is offloaded on request, but Linux 5.10 cuts it up at the first virtual device.
			whole, cut := transmitted(t, a, buckets).TxPackets, transmitted(t, a, "to-b").TxPackets
			if strings.HasPrefix(test.name, "TCP") && whole*3 > cut {
				t.Errorf("%d packets became %d: too few were offloaded for a test", whole, cut)
			}
		})
	}
}

// addTunnelEnd gives h an address on a new device, or without one on its interface to far.
func addTunnelEnd(t *testing.T, h, far *testbed.Host, device, address string) {
	name := testbed.Towards(far)
	if device != "" {
		name = "tunnel"
		kerneltest.NeedDevice(t, strings.Fields(device)[0])
		device = strings.NewReplacer("FAR4", far.IPv4.String(), "FAR6", far.IPv6.String()).Replace(device)
		kerneltest.Run(t, h, "ip link add name tunnel up mtu 1400 type "+device)
	}
	kerneltest.Run(t, h, "ip address add "+address+" dev "+name)
}

// shapeEverything has one bucket, so fast that it leaves packets whole. It also names the bucket's device.
func shapeEverything(t *testing.T, h *testbed.Host, name string) (*Classifier, string) {
	var s *shaper.Shaper
	kerneltest.Check(t, h.Do(func() (err error) { s, err = shaper.Open(); return err }))
	t.Cleanup(func() { _ = s.Close() })
	egress, err := s.Egress(name)
	kerneltest.Check(t, err)
	back, err := egress.Prepare()
	kerneltest.Check(t, err)
	kerneltest.Check(t, egress.SetBuckets([]shaper.Bucket{{ID: 1, Rate: 100 * network.Gbit}}))
	c, err := Load(Spec{Flows: []Flow{{Bucket: 1}}, Ethernet: true, Return: back})
	kerneltest.Check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	kerneltest.Check(t, egress.Attach(shaper.Programs(c.Programs())))
	device, err := h.Netlink.LinkByIndex(back)
	kerneltest.Check(t, err)
	return c, device.Attrs().Name
}

func transmitted(t *testing.T, h *testbed.Host, name string) *netlink.LinkStatistics {
	link, err := h.Netlink.LinkByName(name)
	kerneltest.Check(t, err)
	return link.Attrs().Statistics
}

func bucketBytes(t *testing.T, h *testbed.Host, device string) (bytes float64) {
	_, statistics, _ := strings.Cut(kerneltest.Run(t, h, "tc -s class show classid fa17:1 dev "+device), "Sent ")
	_, err := fmt.Sscan(statistics, &bytes)
	kerneltest.Check(t, err)
	return bytes
}

func sendTCP(t *testing.T, from, to *testbed.Host) {
	var listener net.Listener
	kerneltest.Check(t, to.Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp", farAddress)
		return err
	}))
	t.Cleanup(func() { _ = listener.Close() })
	var sender net.Conn
	kerneltest.Eventually(t, func() (err error) { sender, err = from.Dial("tcp", farAddress); return err })
	receiver, err := listener.Accept()
	kerneltest.Check(t, errors.Join(err, sender.SetDeadline(time.Now().Add(30*time.Second))))
	go func() {
		_, _ = io.Copy(io.Discard, receiver)
		_ = receiver.Close()
	}()
	_, err = sender.Write(make([]byte, transferSize))
	kerneltest.Check(t, errors.Join(err, sender.Close()))
}

// sendUDP uses segmentation offload, as QUIC does.
func sendUDP(t *testing.T, from, to *testbed.Host) {
	const segment, batch = 1200, 32 << 10
	var receiver net.PacketConn
	kerneltest.Check(t, to.Do(func() (err error) {
		receiver, err = new(net.ListenConfig).ListenPacket(t.Context(), "udp", farAddress)
		return err
	}))
	t.Cleanup(func() { _ = receiver.Close() })
	sender, err := from.Dial("udp", farAddress)
	kerneltest.Check(t, err)
	t.Cleanup(func() { _ = sender.Close() })
	// Until neighbours are known, little can wait for them.
	kerneltest.Eventually(t, func() error {
		_, writeErr := sender.Write([]byte{0})
		deadlineErr := receiver.SetDeadline(time.Now().Add(100 * time.Millisecond))
		_, _, readErr := receiver.ReadFrom(make([]byte, 1))
		return errors.Join(writeErr, deadlineErr, readErr)
	})
	raw, err := sender.(*net.UDPConn).SyscallConn()
	kerneltest.Check(t, err)
	kerneltest.Check(t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, segment) }))
	kerneltest.Check(t, err)
	for range transferSize / batch {
		_, err := sender.Write(make([]byte, batch))
		kerneltest.Check(t, err)
	}
}
