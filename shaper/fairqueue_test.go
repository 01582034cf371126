package shaper_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

// expectQueue takes the target of the bucket's fq_codel, or "" for none.
func (r *rig) expectQueue(when, target string) {
	r.Helper()
	got := Run(r, r.a, fmt.Sprint("tc qdisc show dev fway", r.egress.Index))
	fair := target != ""
	if !strings.Contains(got, "qdisc tbf") || strings.Contains(got, "fq_codel") != fair || fair && !strings.Contains(got, "target "+target) {
		r.Errorf("%s: want fq_codel %v, target %q, in\n%s", when, fair, target, got)
	}
	Check(r, r.egress.Verify())
}

func TestBucketsDoWithoutFQCodel(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", 100*network.Kbit)
	r.egress.ForgoFQCodel()
	for _, rate := range []network.Rate{network.Mbit, network.Gbit, 100 * network.Kbit} {
		r.set(rate)
		r.expectQueue(rate.String(), "")
	}
}

func TestFQCodelFollowsTheRate(t *testing.T) {
	NeedQdisc(t, "fq_codel")
	r := newRig(t)
	r.shape("to-b", network.Mbit)
	for _, step := range []struct {
		rate      network.Rate
		roundTrip time.Duration
		target    string
	}{
		{network.Mbit, 0, "125ms"},
		{network.Gbit, 0, "10ms"},
		{network.Gbit, 40 * time.Millisecond, "60ms"},
		{400 * network.Kbit, 0, "125ms"},
		{100 * network.Kbit, 0, ""},
		{400 * network.Kbit, 0, ""},
		{network.Mbit, 0, "125ms"},
	} {
		Check(t, r.egress.SetBuckets([]shaper.Bucket{{ID: 1, Rate: step.rate, RoundTrip: step.roundTrip}}))
		r.expectQueue(fmt.Sprint(step), step.target)
	}
	r.shape("to-b", network.Gbit)
	r.expectQueue("adopted", "10ms")
}

func TestFQCodelIsRepaired(t *testing.T) {
	NeedQdisc(t, "fq_codel")
	r := newRig(t)
	r.shape("to-b", network.Gbit)
	device := fmt.Sprint("fway", r.egress.Index)
	for _, damage := range []string{"del dev IFB parent 1:1", "replace dev IFB parent 1:1 pfifo"} {
		Run(t, r.a, "tc qdisc "+strings.ReplaceAll(damage, "IFB", device))
		if r.egress.Verify() == nil {
			t.Errorf("%q went unnoticed", damage)
		}
		r.shape("to-b", network.Gbit)
		r.expectQueue("after "+damage, "10ms")
	}
}

func TestEveryBucketHasFQCodel(t *testing.T) {
	NeedQdisc(t, "fq_codel")
	r := newRig(t)
	r.shape("to-b", network.Gbit)
	Check(t, r.egress.SetBuckets(manyBuckets(300, network.Mbit)))
	Check(t, r.egress.Verify())
	if got := strings.Count(Run(t, r.a, fmt.Sprint("tc qdisc show dev fway", r.egress.Index)), "fq_codel"); got != 300 {
		t.Errorf("%d of 300 buckets have fq_codel", got)
	}
}

// waiting is the share of the bucket's bytes that wait in it, or NaN without any.
func (r *rig) waiting() float64 {
	before := r.counts()
	time.Sleep(500 * time.Millisecond)
	after := r.counts()
	return float64(after.Waited[0]-before.Waited[0]) / float64(after.Sent[0]-before.Sent[0])
}

func TestTCPFillsItsBucketAndWaits(t *testing.T) {
	for _, congestion := range []string{"cubic", "bbr"} {
		for _, bucket := range []shaper.Bucket{
			{ID: 1, Rate: network.Mbit},
			{ID: 1, Rate: 6 * network.Mbit, RoundTrip: 40 * time.Millisecond},
		} {
			t.Run(fmt.Sprint(congestion, " ", bucket.Rate), func(t *testing.T) {
				t.Parallel()
				r := newRig(t, "ip link del to-b")
				Check(t, testbed.ConnectFar(r.a, r.b, bucket.RoundTrip/2))
				Check(t, r.a.RouteTo(r.b, r.b))
				Check(t, r.b.RouteTo(r.a, r.a))
				r.shape("to-b", bucket.Rate)
				Check(t, r.egress.SetBuckets([]shaper.Bucket{bucket}))
				s := r.stream(traffic.Spec{Port: shapedPort, Congestion: congestion})
				Eventually(t, func() error {
					// Long enough to span several of CoDel's drops.
					if err := near("delivered", traffic.Measure(3*time.Second, s)[0], bucket.Rate*1514/1500); err != nil {
						return err
					}
					if share := r.waiting(); !(share > 0.5) {
						return fmt.Errorf("only %.2f of the bytes waited", share)
					}
					return nil
				})
			})
		}
	}
}

// A queue that overwrote the packets' time of arrival would make all seem to wait.
func TestLightFlowDoesNotWait(t *testing.T) {
	r := newRig(t)
	r.shape("to-b", 20*network.Mbit)
	r.stream(traffic.Spec{Port: shapedPort, UDP: network.Mbit})
	Eventually(t, func() error {
		if share := r.waiting(); !(share < 0.5) {
			return fmt.Errorf("%.2f of the bytes waited", share)
		}
		return nil
	})
}
