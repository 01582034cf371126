package datapath_test

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/datapath/linux"
	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// The flow has the ports from devicePort to lastStampedPort.
const lastStampedPort, unstampedPort = 9, 10

// queuedPair has two transmit queues on its cable, and a host behind the first to forward for.
type queuedPair struct {
	devicePair
	behind *testbed.Host
}

func newQueuedPair(t *testing.T) *queuedPair {
	bed, hosts := Chain(t, "z", "a")
	b, err := bed.AddHost("b")
	Check(t, err)
	Check(t, testbed.ConnectQueues(hosts[1], b, 2))
	Check(t, bed.Route())
	p := &queuedPair{devicePair{T: t, hosts: []*testbed.Host{hosts[1], b}}, hosts[0]}
	p.open()
	t.Cleanup(func() { Check(t, p.kernel.Close()) })
	return p
}

func (p *queuedPair) open() {
	Check(p, p.hosts[0].Do(func() error {
		k, err := linux.Open()
		p.kernel = inHost{k, p.hosts[0]}
		return err
	}))
}

func stampedSpec(rate network.Rate) datapath.Spec {
	return datapath.Spec{
		Flows:       []network.Flow{{Match: &network.Match{DstPorts: []network.PortRange{{First: devicePort, Last: lastStampedPort}}}}},
		Buckets:     []datapath.Bucket{{ID: 1, Setting: datapath.Setting{Rate: rate}}},
		ReplaceRoot: true,
	}
}

// stamping gives a pipeline in mode fq for the length of the test.
func stamping(t *testing.T, rate network.Rate) (*queuedPair, datapath.Pipeline) {
	NeedQdisc(t, "fq")
	p := newQueuedPair(t)
	pipeline := p.attachIn(datapath.DepartureTimes, iface, stampedSpec(rate))
	t.Cleanup(func() { Check(t, pipeline.Detach(&datapath.Counts{})) })
	return p, pipeline
}

// streams go to the second host, each at a port of its own.
func (p *queuedPair) streams(n int, spec traffic.Spec) (streams []*traffic.Stream) {
	spec.To = p.hosts[1]
	for i := range n {
		spec.Port = uint16(devicePort + i)
		s, err := traffic.Start(p.Context(), spec)
		Check(p, err)
		p.Cleanup(s.Stop)
		streams = append(streams, s)
	}
	return streams
}

// carries measures what arrives and what counts as sent.
func (p *queuedPair) carries(pipeline datapath.Pipeline, streams []*traffic.Stream, want network.Rate, while time.Duration, tolerance float64) error {
	var first, last datapath.Counts
	start := traffic.SnapArrivals(streams...)
	Check(p, pipeline.Read(&first))
	time.Sleep(while)
	end := traffic.SnapArrivals(streams...)
	Check(p, pipeline.Read(&last))
	var arrived network.Rate
	for _, rate := range end.Since(start) {
		arrived += rate
	}
	sent := network.Rate(8 * float64(last.Sent[0]-first.Sent[0]) / end.At.Sub(start.At).Seconds())
	waited := float64(last.Waited[0]-first.Waited[0]) / float64(last.Sent[0]-first.Sent[0])
	result := fmt.Sprintf("of %v, %v arrived and %v counted as sent, of which %.0f%% waited", want, arrived, sent, 100*waited)
	p.Log(result)
	if !(math.Abs(float64(arrived/want)-1) <= tolerance && math.Abs(float64(sent/want)-1) <= tolerance && waited > 0.5) {
		return errors.New(result)
	}
	return nil
}

func TestDepartureTimesHoldARate(t *testing.T) {
	const rate = 20 * network.Mbit
	for name, c := range map[string]struct {
		rate      network.Rate
		streams   int
		forwarded bool
		spec      traffic.Spec
	}{
		"local Cubic":      {rate, 1, false, traffic.Spec{Congestion: "cubic"}},
		"local BBR":        {rate, 4, false, traffic.Spec{Congestion: "bbr"}},
		"slow local Cubic": {rate / 40, 1, false, traffic.Spec{Congestion: "cubic"}},
		"local UDP":        {rate / 4, 4, false, traffic.Spec{UDP: rate / 8}},
		"forwarded Cubic":  {rate, 4, true, traffic.Spec{Congestion: "cubic"}},
		"forwarded UDP":    {rate / 4, 4, true, traffic.Spec{UDP: rate / 8}},
	} {
		t.Run(name, func(t *testing.T) {
			p, pipeline := stamping(t, c.rate)
			c.spec.From = p.hosts[0]
			if c.forwarded {
				c.spec.From = p.behind
				// With such a socket, the kernel notes when any packet arrives.
				fd, _ := p.udpSocket(unstampedPort)
				Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1))
			}
			streams := p.streams(c.streams, c.spec)
			time.Sleep(500 * time.Millisecond)
			while := time.Second
			if c.spec.UDP == 0 { // An offloaded packet must be under a percent of it.
				while = min(time.Duration(float64(3*time.Second)*float64(rate/c.rate)), 30*time.Second)
			}
			Holds(t, 1, func() error { return p.carries(pipeline, streams, c.rate, while, 0.01) })
			state, err := pipeline.Verify()
			Check(t, err)
			t.Logf("the bucket has %+v and the root %+v; the round trip is %v", pipeline.Queue(1), state.Root, streams[0].RoundTrip())
			if state.Root.Dropped != 0 {
				t.Errorf("the root has dropped %d packets", state.Root.Dropped)
			}
		})
	}
}

func TestDepartureTimesKeepTheSocket(t *testing.T) {
	const stamped, blocked = 20, 400
	p, pipeline := stamping(t, 2*network.Mbit)
	fd, send := p.udpSocket(devicePort)
	Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPING, unix.SOF_TIMESTAMPING_TX_SOFTWARE|unix.SOF_TIMESTAMPING_SOFTWARE))
	for range stamped {
		send(frame)
		Eventually(t, func() error {
			_, _, _, _, err := unix.Recvmsg(fd, make([]byte, frame), make([]byte, 256), unix.MSG_ERRQUEUE)
			return err
		})
	}
	// This is several times what the socket's buffer holds, and none may be lost.
	_, send = p.udpSocket(devicePort)
	for range blocked {
		send(traffic.FullFrame)
	}
	const all = stamped*frame + blocked*traffic.FullFrame
	if hasSent(pipeline, 0, all)() == nil {
		t.Error("what still waits counts as sent")
	}
	Eventually(t, hasSent(pipeline, 0, all))
	if state, err := pipeline.Verify(); err != nil || state.Bytes < all {
		t.Errorf("the interface has sent %d bytes of %d: %v", state.Bytes, all, err)
	}
}

// steerer gives a function that moves the calling thread's packets to the other transmit
// queue: by its CPU, or with only one by that CPU's map.
func (p *queuedPair) steerer() func(turn int) {
	var sysfs int
	Check(p, p.hosts[0].Do(func() error {
		system, err := unix.Fsopen("sysfs", unix.FSOPEN_CLOEXEC)
		if err != nil {
			return err
		}
		if err = unix.FsconfigCreate(system); err == nil {
			sysfs, err = unix.Fsmount(system, unix.FSMOUNT_CLOEXEC, 0)
		}
		return errors.Join(err, unix.Close(system))
	}))
	p.Cleanup(func() { Check(p, unix.Close(sysfs)) })
	setMap := func(queue int, cpus string) {
		fd, err := unix.Openat(sysfs, fmt.Sprintf("class/net/%s/queues/tx-%d/xps_cpus", iface, queue), unix.O_WRONLY|unix.O_CLOEXEC, 0)
		Check(p, err)
		_, err = unix.Write(fd, []byte(cpus))
		Check(p, errors.Join(err, unix.Close(fd)))
	}
	if runtime.NumCPU() == 1 {
		return func(turn int) { setMap(turn%2, "1"); setMap(1-turn%2, "0") }
	}
	setMap(0, "1")
	setMap(1, "2")
	return func(turn int) {
		runtime.LockOSThread() // The thread ends with the test.
		var cpus unix.CPUSet
		cpus.Set(turn % 2)
		Check(p, unix.SchedSetaffinity(0, &cpus))
	}
}

func TestDepartureTimesKeepAConnectionInOrder(t *testing.T) {
	p, pipeline := stamping(t, deviceRate)
	var listener net.Listener
	address := netip.AddrPortFrom(p.hosts[1].IPv4, devicePort).String()
	Check(t, p.hosts[1].Do(func() (err error) { listener, err = net.Listen("tcp", address); return err }))
	defer func() { Check(t, listener.Close()) }()
	conn, err := p.hosts[0].Dial("tcp", address)
	Check(t, err)
	defer func() { Check(t, conn.Close()) }()
	receiver, err := listener.Accept()
	Check(t, err)
	go func() {
		for err, buffer := error(nil), make([]byte, 64<<10); err == nil; {
			_, err = receiver.Read(buffer)
		}
		_ = receiver.Close()
	}()
	Check(t, conn.(*net.TCPConn).SetWriteBuffer(64<<10))
	steer := p.steerer()
	for turn := range 200 {
		steer(turn)
		// Nor may a small segment, or the usual moves of a rate, reorder it.
		Check(t, pipeline.SetBuckets(stampedSpec(deviceRate*(1+network.Rate(turn%4)/8)).Buckets))
		_, err := conn.Write(make([]byte, []int{100, 30_000, 100}[turn%3]))
		Check(t, err)
		time.Sleep(time.Duration(turn%5) * 3 * time.Millisecond)
	}
	raw, err := conn.(*net.TCPConn).SyscallConn()
	Check(t, err)
	Check(t, raw.Control(func(fd uintptr) {
		info, err := unix.GetsockoptTCPInfo(int(fd), unix.SOL_TCP, unix.TCP_INFO)
		Check(t, err)
		t.Logf("%d CPUs: %d segments", runtime.NumCPU(), info.Segs_out)
		if info.Total_retrans > 0 || info.Reord_seen > 0 {
			t.Errorf("of %d segments, %d were sent again and %d reordered", info.Segs_out, info.Total_retrans, info.Reord_seen)
		}
	}))
	if classes := p.tc("-s class show dev to-b"); strings.Contains(classes, "Sent 0 bytes") {
		t.Errorf("a queue was not used:\n%s", classes)
	}
}

func TestDepartureTimesFollowTheRate(t *testing.T) {
	const slow = 100 * network.Kbit
	for name, c := range map[string]struct {
		forwarded bool
		spec      traffic.Spec
	}{
		"forwarded UDP":   {true, traffic.Spec{UDP: 2 * deviceRate}},
		"forwarded Cubic": {true, traffic.Spec{Congestion: "cubic"}},
		"local Cubic":     {false, traffic.Spec{Congestion: "cubic"}},
		"local BBR":       {false, traffic.Spec{Congestion: "bbr"}},
	} {
		t.Run(name, func(t *testing.T) {
			p, pipeline := stamping(t, deviceRate)
			c.spec.From = map[bool]*testbed.Host{false: p.hosts[0], true: p.behind}[c.forwarded]
			streams := p.streams(1, c.spec)
			time.Sleep(500 * time.Millisecond)
			// course gives what arrives in each of some periods after a change.
			course := func(rate network.Rate, periods int, each time.Duration) (rates []network.Rate) {
				Check(t, pipeline.SetBuckets(stampedSpec(rate).Buckets))
				for range periods {
					start := traffic.SnapArrivals(streams...)
					time.Sleep(each)
					rates = append(rates, traffic.SnapArrivals(streams...).Since(start)[0])
				}
				t.Logf("at %v, every %v: %v", rate, each, rates)
				return rates
			}
			// The first period has what was stamped before.
			course(slow, 1, time.Second)
			start, seconds := traffic.SnapArrivals(streams...), 3
			if c.spec.Congestion == "bbr" {
				seconds = 40 // Its packets stay large, and are seconds apart.
			}
			rates := course(slow, seconds, time.Second)
			if mean := traffic.SnapArrivals(streams...).Since(start)[0]; slices.Min(rates) == 0 || mean < 0.8*slow || mean > 1.2*slow {
				t.Errorf("after a cut to %v, each second had %v", slow, rates)
			}
			if rates := course(deviceRate, 10, 100*time.Millisecond); c.spec.UDP > 0 && rates[2] < 0.9*deviceRate || slices.Max(rates) < 0.9*deviceRate {
				t.Errorf("after a raise to %v, each 100 ms had %v", deviceRate, rates)
			}
			if c.spec.UDP == 0 {
				return
			}
			course(0, 1, 4*time.Second)
			if rates := course(deviceRate, 1, 100*time.Millisecond); rates[0] < deviceRate/2 {
				t.Errorf("after a raise from the least rate, the first 100 ms had %v", rates[0])
			}
		})
	}
}

func TestSparsePacketsPassStampedOnes(t *testing.T) {
	const rate, queueTime = 4 * network.Mbit, 100 * time.Millisecond
	p, pipeline := stamping(t, rate)
	buckets := stampedSpec(rate).Buckets
	buckets[0].QueueTime = queueTime
	Check(t, pipeline.SetBuckets(buckets))
	p.streams(1, traffic.Spec{From: p.behind, UDP: 2 * rate})
	time.Sleep(3 * queueTime)
	for _, port := range []uint16{lastStampedPort, unstampedPort} {
		Holds(t, 1, func() error {
			train := traffic.Train{From: p.behind, To: p.hosts[1], Port: port, Payload: 160, Interval: 10 * time.Millisecond}
			delays, lost, err := train.Run(500 * time.Millisecond)
			Check(t, err)
			t.Logf("port %d: %d lost, the median delay %v", port, lost, Median(append(delays, 0)))
			if lost > 0 || slices.Max(delays) > queueTime/10 {
				return fmt.Errorf("port %d: %d were lost, and the others took %v", port, lost, delays)
			}
			return nil
		})
	}
	state, err := pipeline.Verify()
	Check(t, err)
	want := float64(rate/8) * queueTime.Seconds()
	if q := pipeline.Queue(1); math.Abs(float64(q.Bytes)/want-1) > 0.1 || q.Dropped == 0 || state.Root.Dropped > 0 || float64(state.Root.Bytes) > want/10 {
		t.Errorf("the bucket has %+v and the root %+v, want %.0f bytes and all drops in the bucket", q, state.Root, want)
	}
}

func TestDepartureTimesFromAttachToCleanup(t *testing.T) {
	NeedQdisc(t, "fq")
	// No kernel of CI's has both fq and TCX, so a subtest that skipped without one would never pass there.
	hooks := []string{"clsact"}
	if _, err := link.QueryPrograms(link.QueryOptions{Target: 1, Attach: ebpf.AttachTCXEgress}); err == nil {
		hooks = append(hooks, "ingress")
	}
	for _, hook := range hooks {
		t.Run(hook, func(t *testing.T) {
			const rate = 4 * network.Mbit
			p := newQueuedPair(t)
			p.tc("qdisc add dev to-b " + hook)
			before, spec := State(t, p.hosts[0]), stampedSpec(rate)
			pipeline := p.attachIn(datapath.DepartureTimes, iface, spec)
			streams := p.streams(4, traffic.Spec{From: p.behind, UDP: rate / 2})
			holds := func() {
				t.Helper()
				Holds(t, 1, func() error { return p.carries(pipeline, streams, rate, 250*time.Millisecond, 0.04) })
			}
			for _, damage := range []string{
				"qdisc del dev to-b root",
				"qdisc del dev to-b parent fa18:2",
				"qdisc replace dev to-b parent fa18:1 handle 77: pfifo",
				"qdisc change dev to-b parent fa18:1 handle 7fff: fq flow_limit 5",
			} {
				p.tc(damage)
				Eventually(t, noticesChange(pipeline))
				pipeline = p.attachIn(datapath.DepartureTimes, iface, spec, pipeline)
				holds()
			}
			p.tc("qdisc replace dev to-b root handle 1: pfifo") // No fq may have taken that handle.
			Eventually(t, noticesChange(pipeline))
			pipeline = p.attachIn(datapath.ViaIFB, iface, spec, pipeline)
			p.tc("qdisc del dev to-b root")
			for _, mode := range []datapath.Mode{datapath.ViaIFB, datapath.DepartureTimes} {
				spec.ReplaceRoot = mode == datapath.DepartureTimes
				pipeline = p.attachIn(mode, iface, spec, pipeline)
				holds()
				if state := State(t, p.hosts[0]); strings.Contains(state, "fway") == spec.ReplaceRoot || strings.Contains(state, "mq fa18:") != spec.ReplaceRoot {
					t.Errorf("in mode %s the host has\n%s", mode, state)
				}
			}

			// The agent dies, and the next adopts what it left.
			Check(t, p.kernel.Close())
			holds()
			p.open()
			pipeline = p.attachIn(datapath.DepartureTimes, iface, spec)
			holds()
			Check(t, p.hosts[0].Do(func() error { return pipeline.Detach(&datapath.Counts{}) }))
			p.unchanged(before)

			p.attachIn(datapath.DepartureTimes, iface, spec)
			Check(t, p.kernel.Close())
			p.open()
			if restored, err := p.kernel.Sweep(); err != nil || !slices.Equal(restored, []string{iface}) {
				t.Errorf("the sweep restored %v: %v", restored, err)
			}
			p.unchanged(before)
		})
	}
}

// setQueues is `ethtool -L`.
func (p *queuedPair) setQueues(n uint32) error {
	fd, _ := p.udpSocket(unstampedPort)
	channels := struct {
		command           uint32
		_                 [4]uint32
		receive, transmit uint32
		_                 [2]uint32
	}{command: unix.ETHTOOL_SCHANNELS, receive: 2, transmit: n}
	request := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: unsafe.Pointer(&channels)}
	copy(request.name[:], iface)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return errno
	}
	return nil
}

func TestTheModeFollowsTheTransmitQueues(t *testing.T) {
	NeedQdisc(t, "fq")
	p := newQueuedPair(t)
	if errors.Is(p.setQueues(2), unix.EOPNOTSUPP) {
		t.Skip("needs a veth whose queues can be set, as from Linux 5.15")
	}
	before, spec := State(t, p.hosts[0]), stampedSpec(deviceRate)
	pipeline := p.attachIn(datapath.DepartureTimes, iface, spec)
	s := p.stream(traffic.Spec{From: p.behind, To: p.hosts[1], UDP: 2 * deviceRate})
	for queues, mode := range []datapath.Mode{datapath.RootHTB, datapath.DepartureTimes} {
		Check(t, p.setQueues(uint32(queues+1)))
		Eventually(t, noticesChange(pipeline))
		pipeline = p.attachIn(mode, iface, spec, pipeline)
		p.expect(s, deviceRate, pipeline)
	}
	Check(t, pipeline.Detach(&datapath.Counts{}))
	p.unchanged(before)
}

// The mode depends on the kernel, so each of its two ways is taken on some.
func TestSeveralQueuesGetFQOrAReason(t *testing.T) {
	t.Parallel()
	p := newQueuedPair(t)
	Run(t, p.hosts[0], "ip tuntap add tap0 mode tap multi_queue") // Its default root is mq, where a veth has none.
	Run(t, p.hosts[0], "ip link set tap0 up")
	before := State(t, p.hosts[0])
	for _, name := range []string{iface, "tap0"} {
		pipeline, err := p.kernel.Attach(datapath.Attachment{Interface: name}, stampedSpec(deviceRate))
		Check(t, err)
		_, err = pipeline.Verify()
		Check(t, err)
		shaping, root := pipeline.Shaping(), p.tc("qdisc show root dev "+name)
		stamps := shaping == datapath.Shaping{Mode: datapath.DepartureTimes}
		if strings.Contains(root, "mq fa18:") != stamps || !stamps && (shaping.Mode != datapath.ViaIFB || !strings.Contains(shaping.Reason, "lacks the sch_fq module")) {
			t.Errorf("%s is shaped as %+v, with the root %s", name, shaping, root)
		}
		Check(t, pipeline.Detach(&datapath.Counts{}))
		p.unchanged(before)
	}
}

func TestBurstsAreReportedInEveryMode(t *testing.T) {
	for _, mode := range []datapath.Mode{datapath.ViaIFB, datapath.RootHTB, datapath.DepartureTimes} {
		t.Run(string(mode), func(t *testing.T) {
			var p devicePair
			if mode == datapath.DepartureTimes {
				NeedQdisc(t, "fq")
				p = newQueuedPair(t).devicePair
			} else {
				p = newDevicePair(t)
			}
			reports, spec := p.kernel.Bursts(), stampedSpec(network.Mbit)
			spec.ReplaceRoot, spec.Buckets[0].ID = mode != datapath.ViaIFB, 7
			pipeline := p.attachIn(mode, iface, spec)
			defer func() { Check(t, pipeline.Detach(&datapath.Counts{})) }()
			spec.Buckets[0].Watched = true
			Check(t, pipeline.SetBuckets(spec.Buckets))
			_, send := p.udpSocket(devicePort)
			Eventually(t, func() error {
				for range 40 {
					send(frame)
				}
				if len(reports) == 0 {
					return errors.New("no burst was reported")
				}
				return nil
			})
			if id := <-reports; id != 7 {
				t.Errorf("bucket %d was reported, want 7", id)
			}
		})
	}
}
