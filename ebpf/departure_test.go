package ebpf

import (
	"encoding/binary"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// At slowPace a kilobyte takes 100 ms, so that the time between two calls hardly matters.
// The kernel gives the packets of a test run a socket.
var slowPace = Pace{Rate: 80 * network.Kbit, LocalWait: 5 * time.Second, Packets: 1 << 20, Largest: 1 << 20}

const fqHorizon = 10 * time.Second

func loadStamping(t testing.TB, pace Pace) *Classifier {
	c := load(t, Spec{Steering: Stamp, Flows: []Flow{{Match: network.Match{SrcPorts: []network.PortRange{{First: 1, Last: 999}}}, Bucket: 1}}})
	c.SetPace(1, pace)
	return c
}

func now() time.Duration { return time.Duration(monotonicTime()) }

// restamp gives the stamp that a packet leaves the program with.
func restamp(t testing.TB, c *Classifier, frame []byte, own time.Duration) time.Duration {
	const stampAt, contextSize = 152, 256 // In struct __sk_buff.
	in, out := make([]byte, stampAt+8), make([]byte, contextSize)
	binary.NativeEndian.PutUint64(in[stampAt:], uint64(own))
	if verdict, err := c.objects.filter.Run(&ebpf.RunOptions{Data: frame, Context: in, ContextOut: out}); err != nil || verdict != 0 {
		t.Errorf("got verdict %d and %v, want a miss", verdict, err)
	}
	return time.Duration(binary.NativeEndian.Uint64(out[stampAt:]))
}

func stampOf(t testing.TB, c *Classifier, length int, port uint16) time.Duration {
	return restamp(t, c, sized(length, port), 0)
}

// queueUp stamps kilobytes, and gives the last one's time.
func queueUp(t testing.TB, c *Classifier, kilobytes int) (last time.Duration) {
	for range kilobytes {
		last = stampOf(t, c, 1000, 1)
	}
	return last
}

func wantGap(t *testing.T, what string, got, want time.Duration) {
	t.Helper()
	if (got - want).Abs() > time.Microsecond {
		t.Errorf("%s: %v after the packet before, want %v", what, got, want)
	}
}

func TestCPUsShareOnePace(t *testing.T) {
	const senders, each, gap = 4, 1000, time.Millisecond
	earlier := loadStamping(t, slowPace)
	pace := slowPace
	pace.Rate, pace.LocalWait = 8*network.Mbit, 9*time.Second
	c := loadStamping(t, pace)
	// It starts behind seconds of packets, so that its queue cannot run empty.
	last := queueUp(t, earlier, 40)
	c.Follow(earlier)
	c.pacers.at(1).turnCost.Store(c.pacers.at(1).cost.Load()) // Or that would be a raise.
	stamps := make([]time.Duration, senders*each)
	var group sync.WaitGroup
	for sender := range senders {
		group.Go(func() {
			for i := range each {
				stamps[sender*each+i] = stampOf(t, c, 1000, uint16(1+sender))
			}
		})
	}
	group.Wait()
	slices.Sort(stamps)
	for i := 0; i < len(stamps) && !t.Failed(); i++ {
		wantGap(t, "a packet", stamps[i]-last, gap)
		last = stamps[i]
	}
}

func TestChangesOfPace(t *testing.T) {
	for name, test := range map[string]struct {
		factor network.Rate
		// The next packet leaves so long after the last, and the one after it after gap.
		first, gap time.Duration
	}{
		"a cut leaves no long debt":   {0.1, 100 * time.Millisecond, time.Second},
		"a small raise keeps order":   {1.25, 80 * time.Millisecond, 80 * time.Millisecond},
		"a large raise passes others": {10, -1, 10 * time.Millisecond},
	} {
		c, pace := loadStamping(t, slowPace), slowPace
		last := queueUp(t, c, 30)
		pace.Rate *= test.factor
		c.SetPace(1, pace)
		first := queueUp(t, c, 1)
		if test.first > 0 {
			wantGap(t, name, first-last, test.first)
		} else if wait := first - now(); wait > 300*time.Millisecond {
			t.Errorf("%s: the next packet waits for %v", name, wait)
		}
		wantGap(t, name, queueUp(t, c, 1)-first, test.gap)
	}
}

func TestFullQueueDrops(t *testing.T) {
	byTime, byPackets := slowPace, slowPace
	byTime.LocalWait, byPackets.Packets = 2*time.Second, 20
	for name, pace := range map[string]Pace{"time": byTime, "packets": byPackets} {
		c, kept := loadStamping(t, pace), uint64(0)
		c.pacers.at(1).meanLength.Store(1000 << 8) // As after many such packets.
		for range 40 {
			if queueUp(t, c, 1) < now()+fqHorizon {
				kept++
			}
		}
		var counts Counts
		kerneltest.Check(t, c.Read(&counts))
		bytes, dropped := c.Queue(1)
		if kept < 21 || kept > 30 || dropped != 40-kept || counts.Offered[0] != 40_000 || counts.Sent[0] > 10_000 || bytes < 10_000 || bytes > 1000*kept {
			t.Errorf("limited by %s: %d kept, %d dropped, %d bytes queued, and %+v", name, kept, dropped, bytes, counts)
		}
	}
}

func TestSmallPacketsPassAndArePaidFor(t *testing.T) {
	c := loadStamping(t, slowPace)
	last := queueUp(t, c, 20)
	if stamp := stampOf(t, c, 500, 2); stamp > now() {
		t.Errorf("another connection's small packet waits for %v", stamp-now())
	}
	own := stampOf(t, c, 100, 1)
	wantGap(t, "the same connection's", own-last, 150*time.Millisecond)
	wantGap(t, "another's large packet", stampOf(t, c, 1000, 3)-own, 10*time.Millisecond)
	passed := 0
	for port := range uint16(20) {
		if stampOf(t, c, 500, 10+port) <= now() {
			passed++
		}
	}
	if passed > 10 {
		t.Errorf("%d of a flood of 20 small packets passed", passed)
	}
}

func TestOwnStamps(t *testing.T) {
	c := loadStamping(t, slowPace)
	soon, byWallClock := now()+5*time.Second, time.Duration(time.Now().UnixNano())
	const shaped, other = 1, 1000
	for _, port := range []uint16{shaped, other} {
		if got := restamp(t, c, sized(100, port), soon); got != soon {
			t.Errorf("port %d: the sender's stamp was moved by %v", port, got-soon)
		}
		if got := restamp(t, c, sized(100, port), byWallClock); got > now()+time.Second {
			t.Errorf("port %d: a time of arrival makes it wait for %v", port, got-now())
		}
	}
}
