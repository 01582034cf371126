package shaper_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

// slowBucket is a bucket whose packets take long enough for its debt to show.
type slowBucket struct {
	mtu  int
	rate network.Rate
	// fair says that the kernel must have fq_codel; otherwise the bucket goes without.
	fair bool
}

var slowBuckets = []slowBucket{
	{1500, shaper.MinRate, false}, {9000, shaper.MinRate, false},
	{1500, shaper.MinRate, true}, {9000, shaper.MinRate, true},
	{9000, 260 * network.Kbit, true}, // The slowest that keeps its fq_codel.
}

func (s slowBucket) String() string {
	return fmt.Sprintf("mtu=%d %.0fkbit fq_codel=%v", s.mtu, float64(s.rate/network.Kbit), s.fair)
}

func (s slowBucket) rig(t testing.TB) *rig {
	if s.fair {
		NeedQdisc(t, "fq_codel")
	}
	r := newRig(t, fmt.Sprint("ip link set to-b mtu ", s.mtu))
	Run(t, r.b, fmt.Sprint("ip link set to-a mtu ", s.mtu))
	r.shape("to-b", shaper.MinRate)
	if !s.fair {
		r.egress.ForgoFQCodel()
	}
	r.set(network.Mbit)
	return r
}

// flood sends a full frame every 2 ms until the test ends.
func (r *rig) flood(mtu int) {
	r.Helper()
	to := net.UDPAddrFromAddrPort(netip.AddrPortFrom(r.b.IPv4, shapedPort))
	var sender *net.UDPConn
	Check(r, r.a.Do(func() (err error) { sender, err = net.ListenUDP("udp4", nil); return err }))
	r.Cleanup(func() { _ = sender.Close() })
	go func() {
		for data := make([]byte, mtu-20-8); r.Context().Err() == nil; time.Sleep(2 * time.Millisecond) {
			_, _ = sender.WriteToUDP(data, to)
		}
	}()
}

// untilSent waits until the bucket has sent so many more bytes.
func (r *rig) untilSent(bytes int) time.Duration {
	r.Helper()
	began, before := time.Now(), r.counts().Sent[0]
	for r.counts().Sent[0] < before+uint64(bytes) {
		if time.Since(began) > time.Minute {
			r.Fatalf("the bucket has not sent %d bytes in a minute", bytes)
		}
		time.Sleep(time.Millisecond)
	}
	return time.Since(began)
}

// raise slows a flooded bucket, and raises it early in a debt. It returns the time from the
// raise until a frame has left.
func (s slowBucket) raise(r *rig) time.Duration {
	r.set(s.rate)
	time.Sleep(100 * time.Millisecond)
	before, began := r.counts().Sent[0], time.Now()
	r.set(20 * network.Mbit)
	if r.counts().Sent[0] == before {
		r.untilSent(1)
	}
	return time.Since(began)
}

// The limit is only half of the debt, and BenchmarkRaise has the time.
func TestARaiseEndsTheDebt(t *testing.T) {
	for _, s := range slowBuckets {
		t.Run(s.String(), func(t *testing.T) {
			t.Parallel()
			r := s.rig(t)
			r.flood(s.mtu)
			debt := time.Duration(8*float64(s.mtu)/float64(s.rate)*float64(time.Second)) - 100*time.Millisecond
			Holds(t, 2, func() error {
				time.Sleep(200 * time.Millisecond)
				if silence := s.raise(r); silence > debt/2 {
					return fmt.Errorf("silent for %v", silence)
				}
				return r.egress.Verify()
			})
			if got := Run(t, r.a, fmt.Sprint("tc qdisc show dev fway", r.egress.Index)); strings.Contains(got, "fq_codel") != s.fair {
				t.Errorf("the raised bucket has\n%s", got)
			}
		})
	}
}

// BenchmarkRaise reports the longest silence of a flooded bucket after a raise to 20 Mbit/s.
func BenchmarkRaise(b *testing.B) {
	for _, s := range slowBuckets[:2] {
		b.Run(s.String(), func(b *testing.B) {
			r := s.rig(b)
			r.flood(s.mtu)
			var longest time.Duration
			for b.Loop() {
				for range 5 {
					time.Sleep(time.Second)
					longest = max(longest, s.raise(r))
				}
			}
			b.ReportMetric(1e3*longest.Seconds(), "ms/silent")
		})
	}
}

func TestRepeatedRaisesGainNothing(t *testing.T) {
	const high, frame = 2 * network.Mbit, 1514
	r := slowBuckets[0].rig(t)
	r.flood(1500)
	time.Sleep(100 * time.Millisecond) // The first burst is spent.
	began, before, allowed := time.Now(), r.counts().Sent[0], 0.0
	for range 100 {
		r.set(shaper.MinRate)
		time.Sleep(10 * time.Millisecond)
		raised := time.Now()
		r.set(high)
		time.Sleep(2 * time.Millisecond)
		r.set(shaper.MinRate)
		allowed += float64(high/8) * time.Since(raised).Seconds()
	}
	// A frame is forgiven each second, and a few at first.
	allowed += (float64(shaper.MinRate/8)+frame)*time.Since(began).Seconds() + 5*frame
	if sent := r.counts().Sent[0] - before; sent == 0 || float64(sent) > allowed {
		t.Errorf("sent %d bytes, and the rates allowed %.0f", sent, allowed)
	}
}

// A sender that waits for its packets to arrive, as TCP does, must not lose them.
func TestARaiseKeepsAQueueThatDoesNotOverflow(t *testing.T) {
	for _, s := range []slowBucket{{1500, 24 * network.Kbit, false}, {1500, 24 * network.Kbit, true}} {
		t.Run(s.String(), func(t *testing.T) {
			t.Parallel()
			r := s.rig(t)
			r.set(s.rate)
			conn, err := r.a.Dial("udp", netip.AddrPortFrom(r.b.IPv4, shapedPort).String())
			Check(t, err)
			defer func() { Check(t, conn.Close()) }()
			var receiver net.PacketConn
			Check(t, r.b.Do(func() (err error) { receiver, err = net.ListenPacket("udp", fmt.Sprint(":", shapedPort)); return err }))
			defer func() { Check(t, receiver.Close()) }()
			datagram := make([]byte, 1472)
			for range 5 {
				_, err := conn.Write(datagram)
				Check(t, err)
				time.Sleep(5 * time.Millisecond)
			}
			r.set(20 * network.Mbit)
			Check(t, receiver.SetDeadline(time.Now().Add(10*time.Second)))
			for range 5 {
				_, _, err := receiver.ReadFrom(datagram)
				Check(t, err)
			}
		})
	}
}

// At 8 kbit/s, one offloaded packet from before the cut would be a minute's debt.
func TestADeepCutLeavesNoOffloadedPackets(t *testing.T) {
	r := slowBuckets[0].rig(t)
	r.set(300 * network.Mbit)
	r.stream(traffic.Spec{Port: shapedPort, Congestion: "cubic"})
	r.untilSent(5 << 20)
	r.set(shaper.MinRate)
	time.Sleep(300 * time.Millisecond)
	var backlog, tokens int
	class := Run(t, r.a, fmt.Sprint("tc -raw -s class show dev fway", r.egress.Index, " classid fa17:1"))
	for format, to := range map[string]*int{"backlog": &backlog, "tokens:": &tokens} {
		_, rest, _ := strings.Cut(class, format)
		_, err := fmt.Sscanf(rest, "%d", to)
		Check(t, err)
	}
	if debt := time.Duration(-64 * tokens); backlog > 4*1532 || debt > 3100*time.Millisecond {
		t.Errorf("%d bytes are queued, and the debt is %v:\n%s", backlog, debt, class)
	}
}
