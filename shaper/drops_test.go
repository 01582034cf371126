package shaper_test

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

// eachQueue runs a subtest for each kind, on a rig that has yet to shape.
func eachQueue(t *testing.T, test func(*testing.T, *rig)) {
	for _, kind := range []string{"FIFO", "round robin", "fq_codel"} {
		t.Run(kind, func(t *testing.T) {
			if kind == "fq_codel" {
				NeedQdisc(t, kind)
			}
			t.Parallel()
			r := newRig(t)
			r.onlyFIFO, r.withoutFQCodel = kind == "FIFO", kind != "fq_codel"
			test(t, r)
		})
	}
}

// expectDropped waits until the packets that did not leave the bucket are all counted.
func (n *numbered) expectDropped(offered uint64) (dropped uint64) {
	n.Helper()
	Eventually(n, func() error {
		Check(n, n.egress.Verify())
		queue, left := n.egress.Queue(1), n.counts().Sent[0]/datagramFrame
		dropped = queue.Dropped
		if queue.Bytes != 0 || dropped == 0 || dropped != offered-left {
			return fmt.Errorf("%d of %d packets left, and the queue is %+v", left, offered, queue)
		}
		return nil
	})
	return dropped
}

func TestEveryDropIsCounted(t *testing.T) {
	eachQueue(t, func(t *testing.T, r *rig) {
		r.shape("to-b", 2*mbit)
		n := r.numbered()
		n.send(500)
		before := n.expectDropped(500)

		// The queue is replaced on the way down, or the class on the way up.
		r.set(shaper.MinRate)
		n.send(200)
		r.set(2 * mbit)
		if after := n.expectDropped(700); after <= before {
			t.Errorf("the total went from %d to %d", before, after)
		}

		// Of an offloaded packet, some segments may fit.
		raw, err := n.sender.SyscallConn()
		Check(t, err)
		Check(t, raw.Control(func(fd uintptr) { Check(t, unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, 1000)) }))
		for range 20 {
			_, err := n.sender.Write(make([]byte, 20*1000))
			Check(t, err)
		}
		n.expectDropped(1100)

		r.shape("to-b", 2*mbit)
		Check(t, r.egress.Verify())
		if got := r.egress.Queue(1); got != (shaper.Queue{}) {
			t.Errorf("an adopted queue starts with %+v", got)
		}
	})
}

func TestQueueTimeSizesTheQueue(t *testing.T) {
	eachQueue(t, func(t *testing.T, r *rig) {
		const rate = 20 * mbit
		r.shape("to-b", rate)
		s := r.stream(traffic.Spec{Port: shapedPort, Congestion: "cubic"})
		for _, queueTime := range []time.Duration{8 * time.Millisecond, 150 * time.Millisecond} {
			Check(t, r.egress.SetBuckets([]shaper.Bucket{{ID: 1, Rate: rate, QueueTime: queueTime, RoundTrip: time.Second}}))
			Holds(t, 3, func() error {
				time.Sleep(100 * time.Millisecond)
				Check(t, r.egress.Verify())
				queued := time.Duration(float64(8*network.Rate(r.egress.Queue(1).Bytes)/rate) * float64(time.Second))
				if queued < queueTime/3 || queued > queueTime*5/4 {
					return fmt.Errorf("%v are queued, want up to %v; the round trip is %v", queued, queueTime, s.RoundTrip())
				}
				return nil
			})
		}
	})
}
