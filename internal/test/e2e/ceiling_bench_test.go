package e2e

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

const (
	ceilingFlows                  = 4096
	firstFlowPort, firstOtherPort = 10000, 20000
	ceilingWarmUp                 = 500 * time.Millisecond
)

// BenchmarkCeiling sends all that the processors can through a router: without an
// agent, and with one that has 4,096 flows on a link too fast to limit them, as
// traffic of no flow and of a flow. The three take turns.
func BenchmarkCeiling(b *testing.B) {
	for _, row := range []struct {
		name   string
		queues int
		// frame is 0 for TCP, whose packets are offloaded.
		frame   int
		senders int
		// TCP's rate depends on which cores its two ends get, so it takes more turns.
		turns int
	}{
		{"TCP", 1, 0, 1, 21},
		{"full frames", 1, traffic.FullFrame, 1, 5},
		{"small frames", 1, traffic.SmallestFrame, 1, 5},
		{"small frames on two cores and queues", 2, traffic.SmallestFrame, 2, 5},
	} {
		b.Run(row.name, func(b *testing.B) {
			l := newRouter(b, row.queues)
			if row.frame > 0 {
				l.run("a", "ip link set to-r gso_max_segs 1")
			}
			measure := func(port uint16) float64 {
				if row.frame == 0 {
					s := l.tcp("a", "b", port)
					defer s.Stop()
					time.Sleep(ceilingWarmUp)
					return float64(traffic.Measure(time.Second, s)[0])
				}
				return 8 * float64(row.frame) * l.flood(port, row.frame, row.senders)
			}
			var plain, unmatched, shaped []float64
			for b.Loop() {
				for range row.turns {
					without := measure(firstOtherPort)
					l.start("r")
					beside, within := measure(firstOtherPort), measure(firstFlowPort)
					l.stop("r")
					plain, unmatched, shaped = append(plain, without), append(unmatched, beside), append(shaped, within)
				}
			}
			for name, rates := range map[string][]float64{"plain": plain, "unmatched": unmatched, "shaped": shaped} {
				b.ReportMetric(Median(rates)/1e9, "Gbit/s/"+name)
				if row.frame > 0 {
					b.ReportMetric(Median(rates)/8/float64(row.frame)/1e6, "Mpps/"+name)
				}
			}
			b.ReportMetric(100*Median(unmatched)/Median(plain), "%kept/unmatched")
			b.ReportMetric(100*Median(shaped)/Median(plain), "%kept/shaped")
		})
	}
}

// newRouter has r between a and b, and a file with a flow for each of many ports.
func newRouter(b *testing.B, queues int) *lab {
	l := newLab(b, "a-r")
	Check(b, testbed.ConnectQueues(l.hosts["r"], l.host("b"), queues))
	Check(b, l.bed.Route())
	if queues > 1 {
		l.run("r", "tc qdisc add dev to-b root handle 1: mq")
	}
	var file strings.Builder
	file.WriteString("links: [{name: out, node: r, interface: to-b, capacity: 1tbit}]\nflows:\n")
	for i := range ceilingFlows {
		fmt.Fprintf(&file, "  - {name: f%d, node: r, match: {dst: $b, dst_port: %d}, path: [out]}\n", i, firstFlowPort+i)
	}
	l.write(file.String())
	return l
}

// flood returns the frames a second that reach b. Each write is 32 frames, to the
// next of the ports, and the sender's own processor carries them all the way.
func (l *lab) flood(firstPort uint16, frame, senders int) float64 {
	const headers = 14 + 20 + 8
	ctx, stop := context.WithCancel(l.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for range senders {
		var conn *net.UDPConn
		Check(l, l.hosts["a"].Do(func() (err error) { conn, err = net.ListenUDP("udp4", nil); return err }))
		raw, err := conn.SyscallConn()
		Check(l, err)
		Check(l, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, frame-headers) }))
		Check(l, err)
		running.Go(func() {
			defer func() { _ = conn.Close() }()
			data := make([]byte, 32*(frame-headers))
			for i := uint16(0); ctx.Err() == nil; i++ {
				_, _ = conn.WriteToUDPAddrPort(data, netip.AddrPortFrom(l.hosts["b"].IPv4, firstPort+i%ceilingFlows))
			}
		})
	}
	arrived := func() (float64, time.Time) {
		link, err := l.hosts["b"].Netlink.LinkByName("to-r")
		Check(l, err)
		return float64(link.Attrs().Statistics.RxPackets), time.Now()
	}
	time.Sleep(ceilingWarmUp)
	before, began := arrived()
	time.Sleep(time.Second)
	after, ended := arrived()
	return (after - before) / ended.Sub(began).Seconds()
}
