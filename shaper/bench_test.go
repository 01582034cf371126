package shaper_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

// BenchmarkUpdate changes the rates of 1,000 buckets, and compares that with one
// call of the netlink library for each class. A large change resizes the buckets'
// queues too, which the library's calls are spared.
func BenchmarkUpdate(b *testing.B) {
	for _, row := range []struct {
		name string
		to   network.Rate
	}{{"by 1%", 101 * network.Mbit}, {"to double", 200 * network.Mbit}} {
		b.Run(row.name, func(b *testing.B) {
			r := newRig(b)
			r.shape("to-b", network.Mbit)
			device, err := r.a.Netlink.LinkByName(fmt.Sprint("fway", r.egress.Index))
			Check(b, err)
			states := [2][]shaper.Bucket{manyBuckets(1000, 100*network.Mbit), manyBuckets(1000, row.to)}
			Check(b, r.egress.SetBuckets(states[0]))
			r.egress.AssumeTraffic() // Or the queues would stay as they are.
			turn := 0
			times := InTurns(b, 21, func() {
				turn++
				Check(b, r.egress.SetBuckets(states[turn%2]))
			}, func() {
				for _, bucket := range states[turn%2] {
					Check(b, r.a.Netlink.ClassChange(netlink.NewHtbClass(netlink.ClassAttrs{
						LinkIndex: device.Attrs().Index, Parent: netlink.MakeHandle(0xfa17, 0), Handle: netlink.MakeHandle(0xfa17, bucket.ID),
					}, netlink.HtbClassAttrs{Rate: uint64(bucket.Rate), Ceil: uint64(bucket.Rate), Quantum: 1514})))
				}
			})
			b.ReportMetric(times[0]*1e3, "ms/batched")
			b.ReportMetric(times[1]*1e3, "ms/one-by-one")
			b.ReportMetric(times[1]/times[0], "x/faster")
		})
	}
}

// BenchmarkAccuracy rewrites a bucket every 10 ms, 5% above and below a rate in
// turn, and compares what arrives in 5 s with the integral of the rates set.
func BenchmarkAccuracy(b *testing.B) {
	for _, rate := range []network.Rate{network.Mbit, 10 * network.Mbit, 100 * network.Mbit, network.Gbit} {
		b.Run(fmt.Sprint(float64(rate/network.Mbit), " mbit"), func(b *testing.B) {
			r := newRig(b)
			r.shape("to-b", rate)
			for b.Loop() {
				for name, spec := range map[string]traffic.Spec{"cubic": {Congestion: "cubic"}, "UDP": {UDP: 1.2 * rate}} {
					spec.Port = shapedPort
					s := r.stream(spec)
					r.rewrite(rate, 2*time.Second)
					before, offered := s.Delivered(), r.counts().Offered[0]
					allowed := r.rewrite(rate, 5*time.Second)
					b.ReportMetric(100*((s.Delivered()-before)/allowed-1), "%off/"+name)
					if spec.UDP > 0 {
						// Under 100, it was the sender that fell short.
						b.ReportMetric(100*8*float64(r.counts().Offered[0]-offered)/allowed, "%offered/UDP")
					}
					s.Stop()
				}
			}
		})
	}
}

// rewrite returns the bits that the bucket allowed meanwhile.
func (r *rig) rewrite(around network.Rate, while time.Duration) (allowed float64) {
	began := time.Now()
	for last, swing := began, network.Rate(0.05); last.Sub(began) < while; swing = -swing {
		r.set(around * (1 + swing))
		time.Sleep(10 * time.Millisecond)
		now := time.Now()
		allowed, last = allowed+float64(r.egress.Rate(1))*now.Sub(last).Seconds(), now
	}
	return allowed
}

// BenchmarkVerify has buckets of 2 Mbit/s, each with a sender that offers a part of that.
func BenchmarkVerify(b *testing.B) {
	const rate = 2 * network.Mbit
	for _, count := range []int{2, 12} {
		for _, percent := range []network.Rate{0, 50, 150} {
			b.Run(fmt.Sprintf("%d buckets/%.0f%%", count, float64(percent)), func(b *testing.B) {
				r, buckets := newRig(b), manyBuckets(count, rate)
				r.divide(0, buckets...)
				for i := 0; percent > 0 && i < count; i++ {
					r.stream(traffic.Spec{Port: portOf(buckets[i].ID), UDP: rate * percent / 100})
				}
				var times []float64
				for range 28 {
					time.Sleep(50 * time.Millisecond)
					began := time.Now()
					Check(b, r.egress.Verify())
					times = append(times, time.Since(began).Seconds())
				}
				// The first are of the onset. The rest are whole rotations, of which the middle mean counts.
				var means []float64
				for rotation := range slices.Chunk(times[4:], 8) {
					sum := 0.0
					for _, t := range rotation {
						sum += t
					}
					means = append(means, sum/8)
				}
				b.ReportMetric(1e6*Median(means), "µs/check")
			})
		}
	}
}
