package datapath_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/datapath/linux"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// replacing has one flow, of the devices' port, which is only counted if the rate is 0.
func (p devicePair) replacing(name string, rate network.Rate) datapath.Spec {
	spec := datapath.Spec{Flows: catalogOf(p.T, name, devicePort).File.Flows, ReplaceRoot: true}
	if rate > 0 {
		spec.Buckets = []datapath.Bucket{{ID: 1, Setting: datapath.Setting{Rate: rate}}}
	}
	return spec
}

// attachIn requires a mode, and detaches the earlier pipelines as the datapath does.
func (p devicePair) attachIn(mode datapath.Mode, name string, spec datapath.Spec, earlier ...datapath.Pipeline) datapath.Pipeline {
	p.Helper()
	pipeline, err := p.kernel.Attach(datapath.Attachment{Interface: name}, spec)
	Check(p, err)
	for _, e := range earlier {
		Check(p, p.hosts[0].Do(func() error { return e.Detach(&datapath.Counts{}) }))
	}
	if got := pipeline.Shaping(); got.Mode != mode {
		p.Fatalf("%s is shaped as %+v, want %q", name, got, mode)
	}
	_, err = pipeline.Verify()
	Check(p, err)
	return pipeline
}

// atRoot also gives a function that detaches the pipeline, and requires that nothing is left.
func (p devicePair) atRoot(name string, rate network.Rate) (_ datapath.Pipeline, restore func()) {
	p.Helper()
	before := State(p, p.hosts[0])
	pipeline := p.attachIn(datapath.RootHTB, name, p.replacing(name, rate))
	return pipeline, func() {
		Check(p, p.hosts[0].Do(func() error { return pipeline.Detach(&datapath.Counts{}) }))
		p.unchanged(before)
	}
}

func (p devicePair) unchanged(before string) {
	p.Helper()
	if after := State(p, p.hosts[0]); after != before {
		p.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
}

func (p devicePair) tc(arguments string) string { return Run(p, p.hosts[0], "tc "+arguments) }

// udpSocket is a blocking one, to a port of the second host.
func (p devicePair) udpSocket(port int) (fd int, send func(bytes int)) {
	Check(p, p.hosts[0].Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	p.Cleanup(func() { Check(p, unix.Close(fd)) })
	data := make([]byte, traffic.FullFrame)
	return fd, func(bytes int) {
		const headers = 14 + 20 + 8
		err := error(unix.EINTR)
		for errors.Is(err, unix.EINTR) {
			err = unix.Sendto(fd, data[:bytes-headers], 0, &unix.SockaddrInet4{Addr: p.hosts[1].IPv4.As4(), Port: port})
		}
		Check(p, err)
	}
}

func hasSent(pipeline datapath.Pipeline, flow int, want uint64) func() error {
	return func() error {
		var counts datapath.Counts
		if err := pipeline.Read(&counts); err != nil || counts.Sent[flow] != want {
			return errors.Join(err, fmt.Errorf("flow %d offered %d bytes and sent %d, want %d", flow, counts.Offered[flow], counts.Sent[flow], want))
		}
		return nil
	}
}

func noticesChange(pipeline datapath.Pipeline) func() error {
	return func() error {
		if _, err := pipeline.Verify(); err == nil {
			return errors.New("the pipeline has not noticed the change")
		}
		return nil
	}
}

func TestSingleQueueDevicesAreShapedAtTheirRoot(t *testing.T) {
	for _, kind := range strings.Fields("bridge vlan vxlan wireguard tun ppp") {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			p := newDevicePair(t)
			p.connect(kind)
			// The cable's classes have the same numbers, and the packets of a tunnel are not theirs.
			lower := p.attachIn(datapath.RootHTB, iface, p.replacing(iface, 10*deviceRate))
			t.Cleanup(func() { Check(t, lower.Detach(&datapath.Counts{})) })
			pipeline, restore := p.atRoot(device, deviceRate)
			defer restore()
			p.expect(p.streamOverDevice(), deviceRate, pipeline)
		})
	}
	t.Run("loopback", func(t *testing.T) {
		t.Parallel()
		const rate = 200 * network.Mbit // Its frames have 64 KiB.
		p := newDevicePair(t)
		pipeline, restore := p.atRoot("lo", rate)
		defer restore()
		p.expect(p.stream(traffic.Spec{From: p.hosts[0], To: p.hosts[0]}), rate, pipeline)
	})
	t.Run("ingress qdisc", func(t *testing.T) {
		t.Parallel()
		p := newDevicePair(t)
		p.connect("tun")
		p.tc("qdisc add dev dev0 ingress")
		pipeline, restore := p.atRoot(device, deviceRate)
		defer restore()
		p.expect(p.streamOverDevice(), deviceRate, pipeline)
	})
}

func TestPacketsKeepTheirSocketAtTheRoot(t *testing.T) {
	t.Parallel()
	p := newDevicePair(t)
	spec := p.replacing(iface, deviceRate)
	spec.Flows[0].Match = &network.Match{Dst: []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}}
	pipeline := p.attachIn(datapath.RootHTB, iface, spec)
	defer func() { Check(t, pipeline.Detach(&datapath.Counts{})) }()

	const stamped, blocked = 20, 600
	fd, send := p.udpSocket(9)
	Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPING, unix.SOF_TIMESTAMPING_TX_SOFTWARE|unix.SOF_TIMESTAMPING_SOFTWARE))
	for range stamped {
		send(frame)
		Eventually(t, func() error {
			_, _, _, _, err := unix.Recvmsg(fd, make([]byte, frame), make([]byte, 256), unix.MSG_ERRQUEUE)
			return err
		})
	}
	// This is several times what the socket's buffer holds, and none may be lost.
	_, send = p.udpSocket(9)
	for range blocked {
		send(traffic.FullFrame)
	}
	Eventually(t, hasSent(pipeline, 0, stamped*frame+blocked*traffic.FullFrame))
}

func TestAForwardedFlowHasAShortQueueAtTheRoot(t *testing.T) {
	t.Parallel()
	_, hosts := Chain(t, "z", "a", "b")
	p := devicePair{T: t, hosts: hosts[1:]}
	Check(t, p.hosts[0].Do(func() (err error) { p.kernel, err = linux.Open(); return err }))
	t.Cleanup(func() { Check(t, p.kernel.Close()) })
	p.kernel = inHost{p.kernel, p.hosts[0]}
	pipeline, restore := p.atRoot(iface, deviceRate)
	defer restore()
	p.expect(p.stream(traffic.Spec{From: hosts[0], To: p.hosts[1], UDP: 2 * deviceRate}), deviceRate, pipeline)
	Holds(t, 2, func() error {
		time.Sleep(100 * time.Millisecond)
		link, err := p.hosts[0].Netlink.LinkByName(iface)
		Check(t, err)
		classes, err := p.hosts[0].Netlink.ClassList(link, 0xfa17<<16)
		Check(t, err)
		// At this rate, a socket's queue would hold twice as much.
		if queued := classes[0].Attrs().Statistics.Queue.Backlog; queued == 0 || queued > 150_000 {
			return fmt.Errorf("%d bytes are queued", queued)
		}
		return nil
	})
}

func TestPriorityAndMarkPickNoClass(t *testing.T) {
	for _, hook := range []string{"clsact", "ingress"} {
		t.Run(hook, func(t *testing.T) {
			t.Parallel()
			if hook == "ingress" {
				NeedTCX(t)
			}
			p := newDevicePair(t)
			p.tc("qdisc add dev to-b " + hook)
			pipeline, restore := p.atRoot(iface, deviceRate)
			defer restore()
			want := uint64(0)
			for _, class := range []uint32{0xfa170000, 0xfa170001, 0xfa17fffe, 6} {
				// One frame is the flow's, and a shorter one is not.
				for port, bytes := range map[int]int{devicePort: frame, devicePort + 1: frame / 10} {
					fd, send := p.udpSocket(port)
					for _, option := range []int{unix.SO_PRIORITY, unix.SO_MARK} {
						Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, option, int(int32(class))))
					}
					send(bytes)
				}
				want += frame
				Eventually(t, hasSent(pipeline, 0, want))
			}
		})
	}
}

func TestTheModeFollowsTheRootQdisc(t *testing.T) {
	t.Parallel()
	p := newDevicePair(t)
	before, spec := State(t, p.hosts[0]), p.replacing(iface, deviceRate)
	pipeline := p.attachIn(datapath.RootHTB, iface, spec)
	s := p.stream(traffic.Spec{From: p.hosts[0], To: p.hosts[1], UDP: 2 * deviceRate})
	if limit, err := p.kernel.RootLimit(iface); err != nil || limit.Rate != 0 {
		t.Errorf("Fairway's own root counts as a limit of %+v: %v", limit, err)
	}

	p.tc("qdisc replace dev to-b root handle 1: tbf rate 1gbit burst 1m latency 10ms")
	theirs := p.tc("qdisc show dev to-b root")
	if err := pipeline.SetBuckets(p.replacing(iface, 9*deviceRate).Buckets); err == nil || !strings.Contains(err.Error(), "was replaced") {
		t.Errorf("a write to the lost root gives %v", err)
	}
	Check(t, noticesChange(pipeline)())
	pipeline = p.attachIn(datapath.ViaIFB, iface, spec, pipeline)
	if reason := pipeline.Shaping().Reason; !strings.Contains(reason, "tbf 1:") || p.tc("qdisc show dev to-b root") != theirs {
		t.Errorf("the reason is %q, and the root %s", reason, p.tc("qdisc show dev to-b root"))
	}
	p.expect(s, deviceRate, pipeline)

	p.tc("qdisc del dev to-b root")
	Eventually(t, noticesChange(pipeline))
	pipeline = p.attachIn(datapath.RootHTB, iface, spec, pipeline)
	p.expect(s, deviceRate, pipeline)

	pipeline = p.attachIn("", iface, p.replacing(iface, 0), pipeline)
	if state := State(t, p.hosts[0]); strings.Contains(state, "htb") || strings.Contains(state, "fway") {
		t.Errorf("a pipeline that only counts has left\n%s", state)
	}
	Check(t, pipeline.Detach(&datapath.Counts{}))
	p.unchanged(before)
}

func TestRootsThatStay(t *testing.T) {
	for name, c := range map[string]struct{ setUp, reason string }{
		"a configured default": {"tc qdisc add dev e0 root pfifo_fast", "qdisc, pfifo_fast "},
		"an HTB":               {"tc qdisc add dev e0 root handle 7: htb", "htb 7:"},
		"never up":             {"ip link set e0 down", "it is down"},
		"two queues":           {"ip link set e0 up", "2 transmit queues"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newDevicePair(t)
			Run(t, p.hosts[0], "ip link add e0 numtxqueues 2 numrxqueues 2 type veth peer name e1")
			Run(t, p.hosts[0], c.setUp)
			before, spec := State(t, p.hosts[0]), p.replacing("e0", deviceRate)
			spec.Scheduler = datapath.Scheduler{Capacity: deviceRate, Rate: deviceRate, Required: true}
			pipeline := p.attachIn(datapath.ViaIFB, "e0", spec)
			if reason := pipeline.Shaping().Reason; !strings.Contains(reason, c.reason) {
				t.Errorf("the reason is %q, want %q", reason, c.reason)
			}
			Check(t, pipeline.Detach(&datapath.Counts{}))
			p.unchanged(before)
		})
	}
}

func TestChangingTheModeLetsNothingEscape(t *testing.T) {
	for _, hook := range []string{"clsact", "ingress"} {
		t.Run(hook, func(t *testing.T) {
			t.Parallel()
			if hook == "ingress" {
				NeedTCX(t)
			}
			p := newDevicePair(t)
			p.tc("qdisc add dev to-b " + hook)
			before, spec := State(t, p.hosts[0]), p.replacing(iface, deviceRate)
			pipeline := p.attachIn(datapath.RootHTB, iface, spec)
			s := p.stream(traffic.Spec{From: p.hosts[0], To: p.hosts[1], UDP: 5 * deviceRate})
			p.expect(s, deviceRate, pipeline)
			for _, mode := range []datapath.Mode{datapath.ViaIFB, datapath.RootHTB, datapath.RootHTB} {
				start := traffic.SnapArrivals(s)
				spec.ReplaceRoot = mode == datapath.RootHTB
				pipeline = p.attachIn(mode, iface, spec, pipeline)
				p.expect(s, deviceRate, pipeline)
				if rate := traffic.SnapArrivals(s).Since(start)[0]; rate > 1.15*deviceRate { // A new bucket is full.
					t.Errorf("%v passed during the change to %s", rate, mode)
				}
				state := State(t, p.hosts[0])
				if strings.Contains(state, "fway") == spec.ReplaceRoot || strings.Contains(p.tc("qdisc show dev to-b root"), "htb") != spec.ReplaceRoot {
					t.Errorf("in mode %s the host has\n%s", mode, state)
				}
			}
			Check(t, p.hosts[0].Do(func() error { return pipeline.Detach(&datapath.Counts{}) }))
			p.unchanged(before)
		})
	}
}

func TestOtherTrafficKeepsTheDefaultKindOfQueue(t *testing.T) {
	for _, length := range []string{"500", "0"} {
		t.Run("txqueuelen "+length, func(t *testing.T) {
			t.Parallel()
			p := newDevicePair(t)
			p.connect("tun")
			Run(t, p.hosts[0], "ip link set dev0 txqueuelen "+length)
			kind := strings.Fields(p.tc("qdisc show dev dev0 root"))[1]
			pipeline := p.attachIn(datapath.RootHTB, device, p.replacing(device, deviceRate))
			defer func() { Check(t, pipeline.Detach(&datapath.Counts{})) }()
			if length == "0" {
				kind = strings.TrimSuffix(kind, "_fast")
			}
			if qdiscs := p.tc("qdisc show dev dev0"); !strings.Contains(qdiscs, kind+" fffe: parent fa17:fffe") || strings.Contains(qdiscs, "limit 0p") {
				t.Errorf("the default was %s, and the qdiscs are\n%s", kind, qdiscs)
			}
		})
	}
}

func TestTheClassOfOtherTrafficIsRepaired(t *testing.T) {
	t.Parallel()
	p := newDevicePair(t)
	p.connect("tun")
	before, spec := State(t, p.hosts[0]), p.replacing(device, deviceRate)
	pipeline := p.attachIn(datapath.RootHTB, device, spec)
	other := func() string {
		return p.tc("class show dev dev0 classid fa17:fffe") + p.tc("qdisc show dev dev0 parent fa17:fffe")
	}
	want := other()
	for _, damage := range []string{
		"class change dev dev0 classid fa17:fffe htb rate 8kbit",
		"qdisc del dev dev0 parent fa17:fffe",
		"class del dev dev0 classid fa17:fffe",
	} {
		p.tc(damage)
		if _, err := pipeline.Verify(); err == nil || !strings.Contains(err.Error(), "packets of no flow") {
			t.Errorf("after %q the check gives %v", damage, err)
		}
		pipeline = p.attachIn(datapath.RootHTB, device, spec, pipeline)
		if got := other(); got != want || !strings.Contains(got, "leaf fffe:") {
			t.Errorf("%q left\n%s\nin place of\n%s", damage, got, want)
		}
	}
	p.expect(p.streamOverDevice(), deviceRate, pipeline)
	Check(t, pipeline.Detach(&datapath.Counts{}))
	p.unchanged(before)
}

func TestABondKeepsItsRoot(t *testing.T) {
	t.Parallel()
	p := newDevicePair(t)
	p.connect("bond")
	pipeline := p.attachIn(datapath.ViaIFB, device, p.replacing(device, deviceRate))
	if reason := pipeline.Shaping().Reason; !strings.Contains(reason, "give the flows its ports") {
		t.Errorf("the reason is %q", reason)
	}
	Check(t, pipeline.Detach(&datapath.Counts{}))
}

func TestTheRootsQueueIsReportedWithoutTheBuckets(t *testing.T) {
	const slow = " tbf rate 1mbit burst 4k limit 20k"
	for name, c := range map[string]struct {
		before, after string
		mode          datapath.Mode
	}{
		"theirs": {before: "qdisc add dev dev0 root" + slow, mode: datapath.ViaIFB},
		// No device here is slow enough to fill the queue of the other traffic.
		"ours": {after: "qdisc replace dev dev0 parent fa17:fffe handle fff0:" + slow, mode: datapath.RootHTB},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newDevicePair(t)
			p.connect("tun")
			if c.before != "" {
				p.tc(c.before)
			}
			pipeline := p.attachIn(c.mode, device, p.replacing(device, 200*network.Kbit))
			defer func() { Check(t, pipeline.Detach(&datapath.Counts{})) }()
			if c.after != "" {
				p.tc(c.after)
			}
			rootHas := func(want func(datapath.Queue) bool) func() error {
				return func() error {
					time.Sleep(100 * time.Millisecond)
					if state, err := pipeline.Verify(); err != nil || !want(state.Root) {
						return errors.Join(err, fmt.Errorf("the root has %+v", state.Root))
					}
					return nil
				}
			}
			flood := traffic.Spec{From: p.hosts[0], To: p.hosts[1], Address: deviceAddresses[1], UDP: 2 * network.Mbit}
			p.stream(flood)
			Holds(t, 3, rootHas(func(q datapath.Queue) bool { return q == datapath.Queue{} }))
			flood.Port = devicePort + 1
			other, err := traffic.Start(t.Context(), flood)
			Check(t, err)
			defer other.Stop()
			Holds(t, 3, rootHas(func(q datapath.Queue) bool { return q.Bytes > 10_000 && q.Bytes <= 20<<10 && q.Dropped > 0 }))
		})
	}
}

// With many classes, most readings are estimates.
func TestWaitingShowsAtTheRootWithoutAWordToListeners(t *testing.T) {
	for _, flows := range []int{1, 1000} {
		t.Run(fmt.Sprint(flows, " flows"), func(t *testing.T) {
			t.Parallel()
			p := newDevicePair(t)
			spec := p.replacing(iface, deviceRate)
			for i := 1; i < flows; i++ {
				spec.Flows = append(spec.Flows, catalogOf(t, iface, 1000+i).File.Flows[0])
				spec.Buckets = append(spec.Buckets, datapath.Bucket{ID: uint16(i + 1), Flow: i, Setting: datapath.Setting{Rate: 100 * network.Kbit}})
			}
			pipeline := p.attachIn(datapath.RootHTB, iface, spec)
			defer func() { Check(t, pipeline.Detach(&datapath.Counts{})) }()
			announced := WatchTC(t, p.hosts[0])
			sends := func(want network.Rate, held bool) func() error {
				return func() error {
					var first, last datapath.Counts
					began := time.Now()
					Check(t, pipeline.Read(&first))
					for range 16 {
						time.Sleep(25 * time.Millisecond)
						Check(t, pipeline.Read(&last))
					}
					sent, waited := float64(last.Sent[0]-first.Sent[0]), float64(last.Waited[0]-first.Waited[0])
					rate := network.Rate(8 * sent / time.Since(began).Seconds())
					if rate < 0.95*want || rate > 1.05*want || held && waited < 0.9*sent || !held && waited > 0.2*sent {
						return fmt.Errorf("it sent %v, of which %.0f%% waited", rate, 100*waited/sent)
					}
					return nil
				}
			}
			for _, c := range []struct{ udp, want network.Rate }{{deviceRate / 2, deviceRate / 2}, {0, deviceRate}} {
				s := p.stream(traffic.Spec{From: p.hosts[0], To: p.hosts[1], UDP: c.udp})
				Holds(t, 2, sends(c.want, c.want == deviceRate))
				s.Stop()
			}
			if heard := announced(); heard != (Writes{}) {
				t.Errorf("listeners heard %+v", heard)
			}
			p.tc("qdisc replace dev to-b root handle 1: pfifo") // No bucket's queue may have taken that handle.
		})
	}
}
