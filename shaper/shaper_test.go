package shaper_test

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/ebpf"
	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

const shapedPort, otherPort = 5201, 5202

// rig is host a, which shapes one port on its interface to host b.
type rig struct {
	testing.TB
	a, b       *testbed.Host
	shaper     *shaper.Shaper
	egress     *shaper.Egress
	classifier *ebpf.Classifier
	// onlyFIFO leaves the buckets without round robins, and withoutFQCodel without that.
	onlyFIFO, withoutFQCodel bool
	// allPorts shapes all that the host sends.
	allPorts bool
}

func newRig(t testing.TB, commands ...string) *rig {
	_, hosts := Chain(t, "a", "b")
	r := &rig{TB: t, a: hosts[0], b: hosts[1]}
	for _, command := range commands {
		Run(t, r.a, command)
	}
	Check(t, r.a.Do(func() (err error) { r.shaper, err = shaper.Open(); return err }))
	t.Cleanup(func() { _ = r.shaper.Close() })
	return r
}

// shape does what a starting agent does.
func (r *rig) shape(name string, rate network.Rate) {
	r.Helper()
	var err error
	r.egress, err = r.shaper.Egress(name)
	Check(r, err)
	if r.egress.NeedsTCX {
		NeedTCX(r)
	}
	r.useRoundRobin()
	back, err := r.egress.Prepare()
	Check(r, err)
	r.set(rate)
	flow := ebpf.Flow{Bucket: 1}
	if !r.allPorts {
		flow.Match.DstPorts = []network.PortRange{{First: shapedPort, Last: shapedPort}}
	}
	c, err := ebpf.Load(ebpf.Spec{Ethernet: r.egress.Ethernet, Return: back, Flows: []ebpf.Flow{flow}})
	Check(r, err)
	r.Cleanup(func() { _ = c.Close() })
	r.classifier = c
	Check(r, r.egress.Attach(shaper.Programs(c.Programs())))
	if r.egress.NeedsTCX {
		Check(r, r.a.Do(func() error { return c.AttachTCX(r.egress.Index) }))
	}
}

func (r *rig) useRoundRobin() {
	r.Helper()
	programs, err := ebpf.LoadQueuePrograms()
	Check(r, err)
	r.egress.UseQueuePrograms(shaper.QueuePrograms(programs))
	if r.onlyFIFO {
		r.egress.ForgoRoundRobin()
	}
	if r.withoutFQCodel {
		r.egress.ForgoFQCodel()
	}
}

func (r *rig) set(rate network.Rate) {
	r.Helper()
	Check(r, r.egress.SetBuckets([]shaper.Bucket{{ID: 1, Rate: rate}}))
}

func (r *rig) remove() {
	r.Helper()
	Check(r, r.a.Do(func() error { _, err := ebpf.CleanTCX(r.egress.Index); return err }))
	found, err := r.shaper.Remove(r.egress.Index)
	Check(r, err)
	if !found {
		r.Error("Remove found nothing")
	}
}

func (r *rig) stream(spec traffic.Spec) *traffic.Stream {
	r.Helper()
	spec.From, spec.To = r.a, r.b
	s, err := traffic.Start(r.Context(), spec)
	Check(r, err)
	r.Cleanup(s.Stop)
	return s
}

func (r *rig) counts() (counts ebpf.Counts) {
	Check(r, r.classifier.Read(&counts))
	return counts
}

func near(what string, got, want network.Rate) error {
	if math.Abs(float64(got/want)-1) > 0.03 {
		return fmt.Errorf("%s: %v, want %v", what, got, want)
	}
	return nil
}

// expect waits for a stream to arrive at a rate, over a window of 50 frames or more.
func (r *rig) expect(s *traffic.Stream, want network.Rate) {
	r.Helper()
	window := max(400*time.Millisecond, time.Duration(50*1514*8/float64(want)*float64(time.Second)))
	time.Sleep(window / 10) // Or the bucket's first burst spoils the first window.
	Eventually(r, func() error { return near("delivered", traffic.Measure(window, s)[0], want) })
}

func TestDeliversTheRate(t *testing.T) {
	for _, test := range []struct {
		rate     network.Rate
		spec     traffic.Spec
		offloads bool
	}{
		{100 * network.Kbit, traffic.Spec{UDP: network.Mbit}, true},
		{network.Mbit, traffic.Spec{Congestion: "cubic"}, true},
		{30 * network.Mbit, traffic.Spec{IPv6: true}, true},
		{30 * network.Mbit, traffic.Spec{Congestion: "cubic"}, false},
		{network.Gbit, traffic.Spec{Congestion: "cubic"}, true},
	} {
		t.Run(fmt.Sprintf("%v offloads=%v", test.rate, test.offloads), func(t *testing.T) {
			if test.rate < 10*network.Mbit {
				t.Parallel()
			}
			r := newRig(t, "ip link set to-b txqueuelen 0")
			if !test.offloads {
				Run(t, r.a, "ip link set to-b gso_max_segs 1")
			}
			r.shape("to-b", test.rate)
			test.spec.Port = shapedPort
			r.expect(r.stream(test.spec), test.rate)
		})
	}
}

func TestRewritingTheRateGivesNoTokens(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", 10*network.Mbit)
	s := r.stream(traffic.Spec{Port: shapedPort, UDP: 30 * network.Mbit})
	Eventually(t, func() error {
		start := traffic.Snap(s)
		for i := range 50 {
			r.set(network.Rate(9.99+0.02*float64(i%2)) * network.Mbit)
			time.Sleep(10 * time.Millisecond)
		}
		return near("delivered", traffic.Snap(s).Since(start)[0], 10*network.Mbit)
	})
}

func TestCountersAgreeWithHTB(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", 200*network.Mbit)
	s := r.stream(traffic.Spec{Port: shapedPort})
	r.expect(s, 200*network.Mbit)
	s.Stop()
	Eventually(t, func() error {
		want := fmt.Sprintf("Sent %d bytes", r.counts().Sent[0])
		if got := Run(t, r.a, fmt.Sprintf("tc -s class show dev fway%d classid fa17:1", r.egress.Index)); !strings.Contains(got, want) {
			return fmt.Errorf("want %q in\n%s", want, got)
		}
		return nil
	})
}

func TestExtremeRatesReadBack(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", network.Mbit)
	for rate, want := range map[network.Rate]string{
		0:                        "rate 8Kbit ceil 8Kbit",
		network.Rate(math.NaN()): "rate 8Kbit ceil 8Kbit",
		1 << 32:                  "rate 4294Mbit",
		8 << 32:                  "rate 34359Mbit",
		35 * network.Gbit:        "rate 35Gbit ceil 35Gbit",
		40 * network.Gbit:        "rate 40Gbit ceil 40Gbit",
		100 * network.Gbit:       "rate 100Gbit ceil 100Gbit",
	} {
		r.set(rate)
		if got := Run(t, r.a, fmt.Sprintf("tc class show dev fway%d", r.egress.Index)); !strings.Contains(got, want) {
			t.Errorf("%v: want %q in\n%s", rate, want, got)
		}
		Check(t, r.egress.Verify())
	}
}

func manyBuckets(n int, rate network.Rate) []shaper.Bucket {
	buckets := make([]shaper.Bucket, n)
	for i := range buckets {
		buckets[i] = shaper.Bucket{ID: uint16(i + 1), Rate: rate}
	}
	return buckets
}

func TestBucketsEqualTheDesiredState(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", network.Mbit)
	for _, n := range []int{4096, 3, 0} {
		Check(t, r.egress.SetBuckets(manyBuckets(n, 5*network.Mbit)))
		classes := Run(t, r.a, fmt.Sprintf("tc class show dev fway%d parent fa17:", r.egress.Index))
		if got, at := strings.Count(classes, "class htb"), strings.Count(classes, "rate 5Mbit"); got != n || at != n {
			t.Errorf("%d classes, %d of them at the rate, want %d", got, at, n)
		}
		Check(t, r.egress.Verify())
	}
}

// A change behind the shaper's back lasts only if it writes nothing.
func TestUnchangedRatesAreNotWritten(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", network.Mbit)
	buckets, device := manyBuckets(2, 5*network.Mbit), fmt.Sprint("fway", r.egress.Index)
	Check(t, r.egress.SetBuckets(buckets))
	Run(t, r.a, "tc class change dev "+device+" classid fa17:1 htb rate 9mbit")
	buckets[1].Rate = 7 * network.Mbit
	Check(t, r.egress.SetBuckets(buckets))
	if got := Run(t, r.a, "tc class show dev "+device); !strings.Contains(got, "rate 9Mbit") || !strings.Contains(got, "rate 7Mbit") {
		t.Errorf("want the first class left at 9 Mbit/s, and the second set to 7:\n%s", got)
	}
}

func TestGarbageDoesNotGrowWithTheBuckets(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", network.Mbit)
	allocations := func(n int) float64 {
		slow, fast := manyBuckets(n, network.Mbit), manyBuckets(n, 100*network.Mbit)
		return testing.AllocsPerRun(3, func() {
			Check(t, errors.Join(r.egress.SetBuckets(slow), r.egress.SetBuckets(fast), r.egress.Verify()))
		})
	}
	if few, many := allocations(10), allocations(1000); many > few+20 {
		t.Errorf("%v allocations with 10 buckets, but %v with 1,000", few, many)
	}
}

func TestOneBucketServesAllQueuesOfADevice(t *testing.T) {
	r := newRig(t, "ip link del to-b")
	Check(t, errors.Join(testbed.ConnectQueues(r.a, r.b, 4), r.a.RouteTo(r.b, r.b), r.b.RouteTo(r.a, r.a)))
	Run(t, r.a, "tc qdisc add dev to-b root handle 1: mq")
	before := State(t, r.a)
	r.shape("to-b", 20*network.Mbit)
	// Each stream's sender has a port of its own, by which it is given a queue.
	var streams []*traffic.Stream
	for i := range byte(24) {
		address := netip.AddrFrom4([4]byte{192, 0, 2, 1 + i})
		Check(t, r.b.AddAddress(address))
		Run(t, r.a, fmt.Sprintf("ip route add %v via %v dev to-b onlink", address, r.b.IPv4))
		streams = append(streams, r.stream(traffic.Spec{Port: shapedPort, Address: address, UDP: 2 * network.Mbit}))
	}
	Eventually(t, func() error {
		var total network.Rate
		for _, rate := range traffic.Measure(400*time.Millisecond, streams...) {
			total += rate
		}
		return near("delivered", total, 20*network.Mbit)
	})
	queues := Run(t, r.a, "tc -s class show dev to-b")
	if used := len(regexp.MustCompile(`Sent \d{5,} bytes`).FindAllString(queues, -1)); used < 2 {
		t.Errorf("shaped packets leave by %d of the queues:\n%s", used, queues)
	}
	r.remove()
	if after := State(t, r.a); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
}

func TestOtherPeoplesQdiscsStay(t *testing.T) {
	const tbf = "tc qdisc add dev to-b root handle 1: tbf rate 40mbit burst 30k latency 20ms"
	for name, commands := range map[string][]string{
		"TBF": {tbf},
		"HTB with filters": {
			"tc qdisc add dev to-b root handle 1: htb",
			"tc class add dev to-b parent 1: classid 1:7 htb rate 40mbit burst 30k cburst 30k quantum 1514",
			"tc qdisc add dev to-b parent 1:7 tbf rate 10gbit burst 10k limit 100k",
			"tc filter add dev to-b parent 1: protocol ip u32 match ip protocol 6 0xff flowid 1:7",
		},
		"TBF and clsact": {
			tbf, "tc qdisc add dev to-b clsact",
			"tc filter add dev to-b egress prio 1 protocol ip u32 match ip dport 9 0xffff flowid 1:1",
		},
		"TBF and ingress": {tbf, "tc qdisc add dev to-b ingress", "tc filter add dev to-b ingress u32 match u32 0 0 flowid 1:1"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, commands...)
			before := State(t, r.a)
			r.shape("to-b", 10*network.Mbit)
			shaped := r.stream(traffic.Spec{Port: shapedPort, Congestion: "cubic"})
			r.expect(shaped, 10*network.Mbit)

			r.shape("to-b", 100*network.Mbit) // As after a crash.
			r.expect(shaped, 40*network.Mbit)
			Eventually(t, func() error {
				start, first := time.Now(), r.counts().Sent[0]
				time.Sleep(400 * time.Millisecond)
				return near("counted", network.Rate(float64(r.counts().Sent[0]-first)*8/time.Since(start).Seconds()), 40*network.Mbit)
			})
			shaped.Stop()

			r.set(network.Mbit)
			r.expect(r.stream(traffic.Spec{Port: otherPort, Congestion: "cubic"}), 40*network.Mbit)
			r.remove()
			if after := State(t, r.a); after != before {
				t.Errorf("before:\n%s\nafter:\n%s", before, after)
			}
		})
	}
}

func TestAnIngressQdiscNeedsTCX(t *testing.T) {
	NeedNoTCX(t)
	r := newRig(t, "tc qdisc add dev to-b ingress")
	egress, err := r.shaper.Egress("to-b")
	Check(t, err)
	classifier, err := ebpf.Load(ebpf.Spec{Ethernet: true})
	Check(t, err)
	defer func() { Check(t, classifier.Close()) }()
	err = r.a.Do(func() error { return classifier.AttachTCX(egress.Index) })
	if !egress.NeedsTCX || err == nil || !strings.Contains(err.Error(), "Linux 6.6") {
		t.Errorf("NeedsTCX is %v, and attaching gives %v; want an error that names Linux 6.6", egress.NeedsTCX, err)
	}
}

func TestKeepsAClsactThatOthersCameToUse(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", network.Mbit)
	Run(t, r.a, "tc filter add dev to-b ingress u32 match u32 0 0 flowid 1:1")
	r.remove()
	if got := Run(t, r.a, "tc filter show dev to-b ingress"); !strings.Contains(got, "u32") {
		t.Errorf("the other filter is gone: %q", got)
	}
}

// The far end's ingress filter stands for everything there that a packet still
// flagged by the IFB device would pass unseen, tcpdump included.
func TestShapedPacketsMeetTheNextHostsFilters(t *testing.T) {
	for _, qdisc := range []string{"clsact", "ingress"} {
		t.Run(qdisc, func(t *testing.T) {
			r := newRig(t, "tc qdisc add dev to-b "+qdisc)
			Run(t, r.b, "tc qdisc add dev to-a clsact")
			Run(t, r.b, "tc filter add dev to-a ingress protocol ip u32 match ip protocol 17 0xff action mirred egress mirror dev lo")
			r.shape("to-b", 10*network.Mbit)
			r.expect(r.stream(traffic.Spec{Port: shapedPort, UDP: 20 * network.Mbit}), 10*network.Mbit)
			if got := Run(t, r.b, "tc -s filter show dev to-a ingress"); strings.Contains(got, "Sent 0 bytes") {
				t.Errorf("the next host's filter saw nothing:\n%s", got)
			}
		})
	}
}

func TestFragmentedDatagramsPassTheirBucket(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", 10*network.Mbit)
	for _, address := range []netip.Addr{r.b.IPv4, r.b.IPv6} {
		to := net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, shapedPort))
		var sender, receiver *net.UDPConn
		Check(t, r.b.Do(func() (err error) { receiver, err = net.ListenUDP("udp", to); return err }))
		Check(t, r.a.Do(func() (err error) { sender, err = net.DialUDP("udp", nil, to); return err }))
		datagram, before := make([]byte, 30000), r.counts().Sent[0]
		_, err := sender.Write(datagram)
		Check(t, err)
		Check(t, receiver.SetDeadline(time.Now().Add(30*time.Second)))
		_, err = receiver.Read(datagram)
		Check(t, err)
		if sent := r.counts().Sent[0] - before; sent < 30000 {
			t.Errorf("to %v, only %d bytes of the fragments passed the bucket", address, sent)
		}
		_, _ = sender.Close(), receiver.Close()
	}
}

func TestShapesADeviceWithoutEthernet(t *testing.T) {
	r := newRig(t, "ip link del to-b")
	Check(t, testbed.ConnectFar(r.a, r.b, 0))
	Check(t, r.a.RouteTo(r.b, r.b))
	Check(t, r.b.RouteTo(r.a, r.a))
	r.shape("to-b", 10*network.Mbit)
	for _, ipv6 := range []bool{false, true} {
		s := r.stream(traffic.Spec{Port: shapedPort, IPv6: ipv6})
		r.expect(s, 10*network.Mbit*1514/1500)
		s.Stop()
	}
}

func TestCheckInterface(t *testing.T) {
	r := newRig(t, "ip link add in0 type ifb", "ip tuntap add tun0 mode tun", "tc qdisc add dev tun0 ingress")
	r.shape("to-b", network.Mbit)
	for name, want := range map[string]struct{ counts, shapes bool }{
		"to-b": {true, true}, "absent": {true, true}, "in0": {true, false}, "tun0": {true, false},
		fmt.Sprint("fway", r.egress.Index): {false, false},
	} {
		counting, shaping := r.shaper.CheckInterface(name, false), r.shaper.CheckInterface(name, true)
		if (counting == nil) != want.counts || (shaping == nil) != want.shapes {
			t.Errorf("%s: counting gives %v and shaping %v, want %+v", name, counting, shaping, want)
		}
	}
}

func TestLoopbackIsNotShapedBesideNAT(t *testing.T) {
	r := newRig(t, "nft add table inet own",
		"nft add chain inet own gateway { type nat hook postrouting priority 100 ; }",
		"nft add chain inet own firewall { type filter hook output priority 0 ; }")
	r.shape("lo", network.Mbit)
	Check(t, r.a.Do(r.egress.Verify))
	Run(t, r.a, "nft add chain inet own proxy { type nat hook output priority 0 ; }")
	for _, check := range []func() error{r.egress.Verify, func() error { return r.shaper.CheckInterface("lo", true) }} {
		if err := r.a.Do(check); err == nil || !strings.Contains(err.Error(), "NAT") {
			t.Errorf("got %v, want a refusal that names NAT", err)
		}
	}
	Check(t, r.a.Do(func() error {
		return errors.Join(r.shaper.CheckInterface("lo", false), r.shaper.CheckInterface("to-b", true))
	}))
}

func TestVerifyNoticesDamage(t *testing.T) {
	for _, damage := range []string{
		"tc qdisc del dev to-b clsact",
		"tc qdisc del dev IFB root",
		"tc qdisc del dev IFB parent fa17:1",
		"tc class change dev IFB classid fa17:1 htb rate 9mbit",
		"ip link set IFB down",
		"ip link del IFB",
		"ip link set to-b mtu 9000",
	} {
		r := newRig(t)
		r.shape("to-b", network.Mbit)
		Check(t, r.egress.Verify())
		Run(t, r.a, strings.ReplaceAll(damage, "IFB", fmt.Sprint("fway", r.egress.Index)))
		if r.egress.Verify() == nil {
			t.Errorf("%q went unnoticed", damage)
		}
		r.shape("to-b", network.Mbit)
		Check(t, r.egress.Verify())
	}
}
