package shaper_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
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

const mbit = network.Mbit

// portOf is the port whose packets go to a bucket of divide's.
func portOf(id uint16) uint16 { return 5300 + id }

// divide does what a starting agent does, with a link of some capacity unless that is 0.
func (r *rig) divide(capacity network.Rate, buckets ...shaper.Bucket) {
	r.Helper()
	var err error
	r.egress, err = r.shaper.Egress("to-b")
	Check(r, err)
	if capacity > 0 {
		r.egress.SetLink(capacity, capacity)
	}
	r.useRoundRobin()
	spec := ebpf.Spec{Ethernet: r.egress.Ethernet}
	spec.Return, err = r.egress.Prepare()
	Check(r, err)
	for _, b := range buckets {
		ports := []network.PortRange{{First: portOf(b.ID), Last: portOf(b.ID)}}
		spec.Flows = append(spec.Flows, ebpf.Flow{Match: network.Match{DstPorts: ports}, Bucket: b.ID})
	}
	c, err := ebpf.Load(spec)
	Check(r, err)
	r.Cleanup(func() { _ = c.Close() })
	r.classifier = c
	Check(r, r.egress.AddBuckets(buckets))
	Check(r, r.egress.Attach(shaper.Programs(c.Programs())))
	Check(r, r.egress.SetBuckets(buckets))
}

func (r *rig) tc(command string) string {
	r.Helper()
	return Run(r, r.a, "tc "+strings.ReplaceAll(command, "IFB", fmt.Sprint("fway", r.egress.Index)))
}

func sharing(id uint16, ceil, guarantee network.Rate, quantum float64) shaper.Bucket {
	return shaper.Bucket{ID: id, Rate: ceil, Share: shaper.Share{Guarantee: guarantee, Usual: ceil / 2, Quantum: quantum}}
}

func (r *rig) expectAll(streams []*traffic.Stream, want ...network.Rate) {
	r.Helper()
	Eventually(r, func() (err error) {
		for i, got := range traffic.Measure(400*time.Millisecond, streams...) {
			err = errors.Join(err, near(fmt.Sprint("stream ", i+1), got, want[i]))
		}
		return err
	})
}

func TestBucketsBorrowByTheirShares(t *testing.T) {
	r := newRig(t)
	buckets := []shaper.Bucket{sharing(1, 40*mbit, 0, 3), sharing(2, 40*mbit, 0, 1), {ID: 3, Rate: 5 * mbit}}
	r.divide(40*mbit, buckets...)
	var streams []*traffic.Stream
	start := func(id uint16) {
		streams = append(streams, r.stream(traffic.Spec{Port: portOf(id), Congestion: "cubic"}))
	}
	start(2)
	r.expectAll(streams, 40*mbit)
	start(1)
	start(3)
	r.expectAll(streams, 10*mbit, 30*mbit, 5*mbit)

	buckets[1].Share.Guarantee = 20 * mbit
	Check(t, r.egress.SetBuckets(buckets))
	r.expectAll(streams, 25*mbit, 15*mbit, 5*mbit)

	buckets[0].Rate = 6 * mbit
	Check(t, errors.Join(r.egress.SetBuckets(buckets), r.egress.SetLinkRate(30*mbit)))
	r.expectAll(streams, 24*mbit, 6*mbit, 5*mbit)
	if got := r.egress.Rate(2); got != 40*mbit {
		t.Errorf("the rate of a bucket that borrows is %v, want its ceiling", got)
	}
	Check(t, r.egress.Verify())
}

func TestSharesComeAndGoUnderTraffic(t *testing.T) {
	r := newRig(t)
	alone := shaper.Bucket{ID: 1, Rate: 10 * mbit}
	r.divide(0, alone)
	s := r.stream(traffic.Spec{Port: portOf(1), UDP: 30 * mbit})
	for _, step := range []struct {
		capacity, want network.Rate
		bucket         shaper.Bucket
		classes        int
	}{
		{20 * mbit, 20 * mbit, sharing(1, 25*mbit, mbit, 1), 2},
		{15 * mbit, 15 * mbit, sharing(1, 25*mbit, mbit, 1), 2},
		{15 * mbit, 10 * mbit, alone, 1},
		{20 * mbit, 20 * mbit, sharing(1, 25*mbit, mbit, 1), 2},
		{0, 10 * mbit, alone, 1},
	} {
		r.divide(step.capacity, step.bucket)
		r.expect(s, step.want)
		Check(t, r.egress.Verify())
		if got := r.tc("class show dev IFB parent fa17:"); strings.Count(got, "class htb") != step.classes {
			t.Errorf("want %d classes:\n%s", step.classes, got)
		}
	}
}

func TestAShareNeedsALink(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", mbit)
	if err := r.egress.SetBuckets([]shaper.Bucket{sharing(1, 2*mbit, mbit, 1)}); err == nil || r.egress.Rate(1) != mbit {
		t.Errorf("got %v, and a rate of %v", err, r.egress.Rate(1))
	}
}

func TestOnlyChangedSharesAreWritten(t *testing.T) {
	r := newRig(t)
	r.onlyFIFO, r.withoutFQCodel = true, true
	buckets := []shaper.Bucket{sharing(1, 40*mbit, mbit, 3), sharing(2, 40*mbit, mbit, 1)}
	r.divide(40*mbit, buckets...)
	for _, step := range []struct {
		what   string
		change func()
		link   network.Rate
		want   Writes
	}{
		{"nothing", func() {}, 40 * mbit, Writes{}},
		{"the link", func() {}, 39 * mbit, Writes{Classes: 1}},
		{"a quantum", func() { buckets[0].Share.Quantum = 4 }, 39 * mbit, Writes{Classes: 1}},
		{"a guarantee", func() { buckets[1].Share.Guarantee = 2 * mbit }, 39 * mbit, Writes{Classes: 1}},
		{"a usual rate, slightly", func() { buckets[1].Share.Usual = 21 * mbit }, 39 * mbit, Writes{}},
		{"a usual rate", func() { buckets[1].Share.Usual = 40 * mbit }, 39 * mbit, Writes{Qdiscs: 1}},
	} {
		writes := WatchTC(t, r.a)
		step.change()
		Check(t, errors.Join(r.egress.SetBuckets(buckets), r.egress.SetLinkRate(step.link)))
		if got := writes(); got != step.want {
			t.Errorf("changing %s took %+v, want %+v", step.what, got, step.want)
		}
	}
}

func TestSharesLeaveNoGarbage(t *testing.T) {
	r := newRig(t)
	r.divide(40*mbit, sharing(1, 40*mbit, 0, 1))
	allocations := func(n uint16) float64 {
		var low, high []shaper.Bucket
		for id := range n {
			low, high = append(low, sharing(id+1, 10*mbit, 0, 1)), append(high, sharing(id+1, 40*mbit, 10*network.Kbit, 5))
		}
		return testing.AllocsPerRun(3, func() {
			Check(t, errors.Join(r.egress.SetBuckets(low), r.egress.SetLinkRate(20*mbit), r.egress.SetBuckets(high), r.egress.SetLinkRate(40*mbit)))
		})
	}
	if few, many := allocations(100), allocations(1000); few > 5 || many > 5 {
		t.Errorf("%v allocations with 100 buckets, and %v with 1,000", few, many)
	}
}

// The qdiscs of the two numberings meet in the middle.
func TestAllBucketsAreNumberedAnew(t *testing.T) {
	r := newRig(t)
	r.onlyFIFO = true
	alone := []shaper.Bucket{{ID: 2, Rate: mbit}, {ID: 0x7ffe, Rate: mbit}}
	r.divide(0, alone...)
	r.divide(40*mbit, sharing(2, 40*mbit, 0, 1), sharing(0x7ffe, 40*mbit, 0, 1))
	Check(t, r.egress.Verify())
	r.divide(0, alone...)
	Check(t, r.egress.Verify())
	if got := r.tc("class show dev IFB parent fa17:"); strings.Count(got, "class htb") != len(alone) {
		t.Errorf("the classes are\n%s", got)
	}
}

func TestVerifyNoticesDamageToShares(t *testing.T) {
	r := newRig(t)
	for _, damage := range []string{
		"class change dev IFB classid fa17:ffff htb rate 9mbit",
		"class change dev IFB classid LEAF htb rate 2mbit ceil 40mbit",
		"class change dev IFB classid LEAF htb rate 1mbit ceil 40mbit quantum 9000",
		"class del dev IFB classid LEAF",
		"class add dev IFB parent fa17:ffff classid fa17:77 htb rate 9mbit",
	} {
		r.divide(40*mbit, sharing(1, 40*mbit, mbit, 1))
		Check(t, r.egress.Verify())
		r.tc(strings.ReplaceAll(damage, "LEAF", "fa17:8000"))
		if r.egress.Verify() == nil {
			t.Errorf("%q went unnoticed", damage)
		}
	}
}

// fetch is the time for which a new connection sends so many bytes to a server that discards them.
func (r *rig) fetch(address string, bytes int) time.Duration {
	r.Helper()
	began, conn := time.Now(), r.dial(address)
	_, err := conn.Write(make([]byte, bytes))
	Check(r, errors.Join(err, conn.CloseWrite()))
	_, err = io.Copy(io.Discard, conn)
	Check(r, err)
	return time.Since(began)
}

// BenchmarkBorrowing has two buckets divide a link of 50 Mbit/s with a burst of 5 ms, nine to one,
// with 2% of headroom. It times replies of 200 KB on the idle link against no shaping. Then
// replies of 300 KB with pauses of 100 ms meet a bulk transfer, beside packets of no flow.
func BenchmarkBorrowing(b *testing.B) {
	defer testbed.TakePrecedence()()
	const link = 49 * mbit
	r := newRig(b, "tc qdisc add dev to-b root tbf rate 50mbit burst 31250 latency 50ms")
	buckets := []shaper.Bucket{sharing(1, link, 0.45*link, 9), sharing(2, link, 0.05*link, 1)}
	buckets[0].Share.Usual, buckets[1].Share.Usual = link, link
	r.divide(link, buckets...)
	discard := func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }
	shaped, unshaped := r.serve(portOf(1), discard), r.serve(otherPort, discard)
	median := func(address string, bytes int) float64 {
		var times []time.Duration
		for ; len(times) < 31; time.Sleep(100 * time.Millisecond) {
			times = append(times, r.fetch(address, bytes))
		}
		slices.Sort(times)
		return times[len(times)/2].Seconds()
	}
	b.ReportMetric(median(shaped, 200_000)/median(unshaped, 200_000), "x/idle-reply")

	s := r.stream(traffic.Spec{Port: portOf(2), Congestion: "cubic"})
	r.pass(1)
	b.ReportMetric(100*float64(traffic.Measure(3*time.Second, s)[0]/link), "%/full-link")

	pinger, done := r.dial(r.serve(otherPort+1, echo)), make(chan float64)
	go func() { done <- median(shaped, 300_000) }()
	var pings []time.Duration
	for data := make([]byte, 1); ; time.Sleep(3 * time.Millisecond) {
		began := time.Now()
		_, err := pinger.Write(data)
		Check(b, err)
		_, err = pinger.Read(data)
		Check(b, err)
		pings = append(pings, time.Since(began))
		select {
		case reply := <-done:
			slices.Sort(pings)
			b.ReportMetric(1e3*reply, "ms/reply")
			b.ReportMetric(1e3*pings[len(pings)*99/100].Seconds(), "ms/ping-99th")
			return
		default:
		}
	}
}
