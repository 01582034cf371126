package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// workload is some UDP flows that host h shapes, over one link of router r.
type workload struct {
	name string
	// offers is what the flows send in turn, as multiples of an even share of the link.
	offers []float64
	// path is what each flow's entry in the file says of its path.
	path string
}

var workloads = []workload{
	{"idle", []float64{0}, ", path: [core]"},
	{"held", []float64{1.5}, ", path: [core]"},
	{"mixed", []float64{2.25, 0.5}, ", path: [core]"},
	{"learned", []float64{1.5}, ""},
}

const (
	firstCostPort = 10000
	// segmentHeaders is the bytes of Ethernet, IPv4, and TCP with timestamps.
	segmentHeaders = 14 + 20 + 32
)

// BenchmarkAgent reports what an agent costs in steady state. The host's agent
// shapes every flow; the router's prices their bottleneck and embeds NATS.
//
// Processor time is taken while nobody watches, and memory last of all. Traffic is
// that of the one connection between the two, in both directions. Observer subjects
// are charged their bytes in full segments, and control all the rest: headers, pings
// and acknowledgements. Writes are the changes to classes and qdiscs that the kernel
// announces. The share of flows that the link holds at the end shows whether the
// workload was what it is meant to be: none, all, half and all.
func BenchmarkAgent(b *testing.B) {
	for _, size := range []struct {
		flows    int
		capacity network.Rate
	}{{100, 20 * network.Mbit}, {4000, 200 * network.Mbit}} {
		for _, w := range workloads {
			b.Run(fmt.Sprintf("%d-%s", size.flows, w.name), func(b *testing.B) {
				costs := w.measure(b, size.flows, size.capacity)
				for _, row := range [][2]string{{"host", "h"}, {"router", "r"}} {
					b.Run(row[0], costs[row[1]].report)
				}
			})
		}
	}
}

func (w workload) measure(b *testing.B, flows int, capacity network.Rate) map[string]figures {
	l := newLab(b, "h-r", fmt.Sprintf("r-d:%.0fbit", float64(capacity)))
	var file strings.Builder
	fmt.Fprintf(&file, "nats: {urls: [\"nats://$r:4222\"], server: r, token_file: token}\n"+
		"links: [{name: core, node: r, interface: to-d, capacity: %.0fbit}]\nflows:\n", float64(capacity))
	for i := range flows {
		fmt.Fprintf(&file, "  - {name: flow-%d, node: h, match: {dst: $d, protocol: udp, dst_port: %d}%s}\n", i, firstCostPort+i, w.path)
	}
	l.write(file.String())
	l.start("r", "h")
	defer testbed.TakePrecedence()()
	defer l.spray(flows, capacity/network.Rate(flows), w.offers)()
	time.Sleep(3 * time.Second)
	// Rates that do not come to rest are measured all the same, and show as writes.
	for range 6 {
		writes := l.countWrites("h")
		time.Sleep(time.Second)
		if writes() == 0 {
			break
		}
	}

	costs, began := map[string]figures{"h": {}, "r": {}}, time.Now()
	before := map[string]time.Duration{"h": l.agents["h"].processorTime(b), "r": l.agents["r"].processorTime(b)}
	time.Sleep(6 * time.Second)
	for node, f := range costs {
		f.add("%core", 100*float64(l.agents[node].processorTime(b)-before[node])/float64(time.Since(began)))
	}

	writes := map[string]func() int{"h": l.countWrites("h"), "r": l.countWrites("r")}
	began = time.Now()
	control, observed := l.natsTraffic(4 * time.Second)
	for node, f := range costs {
		f.add("MB-resident", float64(l.agents[node].memoryKB(b, "VmRSS"))*1024/1e6)
		f.add("MB-anon", float64(l.agents[node].memoryKB(b, "RssAnon"))*1024/1e6)
		f.add("writes/s", float64(writes[node]())/time.Since(began).Seconds())
		f.add("kbit/s-control", float64(control/network.Kbit))
		f.add("kbit/s-observer", float64(observed/network.Kbit))
	}
	held := 100 * float64(l.heldFlows(flows)) / float64(flows)
	for _, f := range costs {
		f.add("%held", held)
	}
	return costs
}

// spray sends full frames to each flow's port, evenly spaced, from one socket. The
// flows start at random over two seconds: buckets of one rate that start together
// stay in step, and thousands of them then reach the link as one burst.
func (l *lab) spray(flows int, share network.Rate, offers []float64) (stop func()) {
	var conn *net.UDPConn
	Check(l, l.hosts["h"].Do(func() (err error) { conn, err = net.ListenUDP("udp4", nil); return err }))
	raw, err := conn.SyscallConn()
	Check(l, err)
	// Every packet that waits in a bucket counts against the socket.
	Check(l, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 256<<20) }))
	Check(l, err)
	random, starts := rand.New(rand.NewPCG(1, 1)), make([]time.Time, flows)
	for i := range starts {
		starts[i] = time.Now().Add(time.Duration(random.Int64N(int64(2 * time.Second))))
	}
	ctx, cancel := context.WithCancel(l.Context())
	var sending sync.WaitGroup
	for first, offer := range offers {
		if offer == 0 {
			continue
		}
		sending.Go(func() {
			data := make([]byte, traffic.FullFrame-14-20-8)
			gap := time.Duration(8 * traffic.FullFrame * float64(len(offers)) / (offer * float64(share) * float64(flows)) * float64(time.Second))
			for flow, next := first, time.Now(); ctx.Err() == nil; flow, next = (flow+len(offers))%flows, next.Add(gap) {
				if wait := time.Until(next); wait > 0 {
					time.Sleep(max(wait, time.Millisecond))
				} else if wait < -10*time.Millisecond {
					next = time.Now() // Making up for a stall would put the buckets in step too.
				}
				if next.After(starts[flow]) {
					_, _ = conn.WriteToUDPAddrPort(data, netip.AddrPortFrom(l.hosts["d"].IPv4, uint16(firstCostPort+flow)))
				}
			}
		})
	}
	return func() { cancel(); _ = conn.Close(); sending.Wait() }
}

// heldFlows counts those that are sending and that the link limits.
func (l *lab) heldFlows(flows int) (held int) {
	code, output := l.view("r", "status", "--json")
	var status struct{ Flows []bus.FlowStatus }
	// Warnings follow the object.
	if err := json.NewDecoder(strings.NewReader(output)).Decode(&status); err != nil || code != 0 || len(status.Flows) != flows {
		l.Fatalf("status %d: %.500s", code, output)
	}
	for _, flow := range status.Flows {
		if flow.LimitedBy == "core" && flow.Measured > 0 {
			held++
		}
	}
	return held
}

// countWrites listens to a host's traffic control, until the count is asked for.
func (l *lab) countWrites(host string) (count func() int) {
	var fd int
	Check(l, l.hosts[host].Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
		return err
	}))
	l.Cleanup(func() { Check(l, unix.Close(fd)) })
	Check(l, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 512<<20))
	Check(l, unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_TC}))
	return func() int {
		Check(l, unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_DROP_MEMBERSHIP, unix.RTNLGRP_TC))
		for n := 0; ; n++ {
			_, err := unix.Read(fd, make([]byte, 1))
			if errors.Is(err, unix.EAGAIN) {
				return n
			}
			Check(l, err)
		}
	}
}

// natsTraffic measures h's connection for about the given time.
func (l *lab) natsTraffic(while time.Duration) (control, observed network.Rate) {
	conn, err := l.connect("r", "nats://127.0.0.1:4222")
	Check(l, err)
	defer conn.Close()
	var published atomic.Int64
	reported := make(chan int64, 64)
	// One subscription keeps the order, in which a node's own status ends its report.
	_, err = conn.Subscribe("fairway.*.*.*", func(m *nats.Msg) {
		if strings.Contains(m.Subject, ".flow.") || strings.HasSuffix(m.Subject, ".node.h") {
			published.Add(int64(len(fmt.Sprintf("PUB %s %d\r\n\r\n", m.Subject, len(m.Data))) + len(m.Data)))
		}
		if strings.HasSuffix(m.Subject, ".node.h") {
			reported <- published.Load()
		}
	})
	Check(l, err)
	// Both readings follow the end of a report, so that none is under way.
	read := func() (at time.Time, all, statuses float64) {
		for len(reported) > 0 {
			<-reported
		}
		select {
		case bytes := <-reported:
			return time.Now(), l.natsBytes("h"), float64(bytes) * traffic.FullFrame / (traffic.FullFrame - segmentHeaders)
		case <-time.After(10 * time.Second):
			l.Fatal("h publishes nothing")
			return
		}
	}
	began, allBefore, statusesBefore := read()
	time.Sleep(while - 250*time.Millisecond)
	ended, all, statuses := read()
	rate := func(bytes float64) network.Rate { return network.Rate(8 * bytes / ended.Sub(began).Seconds()) }
	return rate(all - allBefore - (statuses - statusesBefore)), rate(statuses - statusesBefore)
}

// natsBytes is what a host's connection to NATS has put on the wire, both ways.
func (l *lab) natsBytes(host string) float64 {
	var sockets []*netlink.InetDiagTCPInfoResp
	Check(l, l.hosts[host].Do(func() (err error) { sockets, err = netlink.SocketDiagTCPInfo(syscall.AF_INET); return err }))
	for _, s := range sockets {
		if info := s.TCPInfo; info != nil && s.InetDiagMsg.ID.DestinationPort == 4222 {
			return float64(info.Bytes_sent+info.Bytes_received) + segmentHeaders*float64(info.Segs_out+info.Segs_in)
		}
	}
	l.Fatalf("%s is not connected to NATS", host)
	return 0
}

// BenchmarkBinary reports the size of the program as `go build` makes it, and as
// scripts/release does.
func BenchmarkBinary(b *testing.B) {
	for _, build := range []struct {
		name       string
		env, flags []string
	}{
		{"plain", nil, nil},
		{"release", []string{"CGO_ENABLED=0"}, []string{"-trimpath", "-ldflags=-s -w"}},
	} {
		b.Run(build.name, func(b *testing.B) {
			f, path := figures{}, filepath.Join(b.TempDir(), "fairway")
			for b.Loop() {
				cmd := exec.Command("go", append(append([]string{"build", "-o", path}, build.flags...), "../../../cmd/fairway")...)
				cmd.Env = append(os.Environ(), build.env...)
				if output, err := cmd.CombinedOutput(); err != nil {
					b.Fatalf("%v\n%s", err, output)
				}
				info, err := os.Stat(path)
				Check(b, err)
				f.add("MB", float64(info.Size())/1e6)
			}
			f.report(b)
		})
	}
}
