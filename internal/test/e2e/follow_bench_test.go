package e2e

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// BenchmarkSettling reports the seconds from each change until every flow is
// within 5% of the new optimum.
func BenchmarkSettling(b *testing.B) {
	for _, distance := range distances {
		b.Run(distance.name, func(b *testing.B) {
			f := figures{}
			for b.Loop() {
				d := newDumbbell(b, distance.far)
				d.start(dumbbellNodes...)
				d.toggle(0, 1, 2, 3)
				settling(time.Now(), 10*time.Second, 0.05, d.flows, d.want())
				for _, change := range changes {
					time.Sleep(time.Second)
					since := time.Now()
					change.do(d)
					f.add("s/"+change.name, settling(since, 10*time.Second, 0.05, d.flows, d.want()).Seconds())
				}
				d.close()
			}
			f.report(b)
		})
	}
}

// BenchmarkReroute does the same for a learned path that moves.
func BenchmarkReroute(b *testing.B) {
	for _, distance := range distances {
		b.Run(distance.name, func(b *testing.B) {
			l, flows := newDiamond(b, distance.far)
			f := figures{}
			settling(time.Now(), 10*time.Second, 0.05, flows, []float64{19.6, 19.6})
			for b.Loop() {
				for _, move := range []struct {
					via  string
					want []float64
				}{{"low", []float64{58.8, 39.2}}, {"up", []float64{19.6, 19.6}}} {
					time.Sleep(time.Second)
					since := time.Now()
					Check(b, l.hosts["r"].RouteTo(l.hosts["d"], l.hosts[move.via]))
					f.add("s/to-"+move.via, settling(since, 10*time.Second, 0.05, flows, move.want).Seconds())
				}
			}
			f.report(b)
		})
	}
}

// offered is the bits that have come to an interface's own TBF, by its statistics.
func (l *lab) offered(host, name string) float64 {
	link, err := l.hosts[host].Netlink.LinkByName(name)
	Check(l, err)
	qdiscs, err := l.hosts[host].Netlink.QdiscList(link)
	Check(l, err)
	s := qdiscs[slices.IndexFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Type() == "tbf" })].Attrs().Statistics
	return 8 * (float64(s.Basic.Bytes) + float64(s.Queue.Backlog) + 1514*float64(s.Queue.Drops))
}

// steady measures the traffic over the west link, as a share of its capacity,
// and the delay over both links beyond that of the cables.
func (d *dumbbell) steady(while time.Duration) (share float64, delay traffic.Delay) {
	probe, err := traffic.StartProbe(d.hosts["r1"], d.hosts["d"], 7)
	Check(d, err)
	defer probe.Stop()
	for _, rate := range traffic.Measure(while, d.flows...) {
		share += float64(rate / (100 * network.Mbit))
	}
	return share, probe.Take()
}

// BenchmarkSteady compares three cubic flows with and without agents.
func BenchmarkSteady(b *testing.B) {
	for _, distance := range distances {
		b.Run(distance.name, func(b *testing.B) {
			f := figures{}
			for b.Loop() {
				d := newDumbbell(b, distance.far)
				d.toggle(0, 1, 2)
				for _, name := range []string{"plain", "agents"} {
					time.Sleep(6 * time.Second)
					share, delay := d.steady(5 * time.Second)
					f.add("%used/"+name, 100*share)
					f.add("ms-median/"+name, delay.Median.Seconds()*1000)
					f.add("ms-p95/"+name, delay.P95.Seconds()*1000)
					if name == "plain" {
						d.start(dumbbellNodes...)
					}
				}
				d.close()
			}
			f.report(b)
		})
	}
}

// BenchmarkOnOff switches each flow on or off every 1 to 3 s, for 30 s. It reports
// what was delivered, against the optimum for each moment, and the most that a
// link was offered in any second, against its capacity.
func BenchmarkOnOff(b *testing.B) {
	for _, distance := range distances {
		b.Run(distance.name, func(b *testing.B) {
			f := figures{}
			for seed := uint64(0); b.Loop(); seed++ {
				d := newDumbbell(b, distance.far)
				d.startIdle()
				delivered, peak := d.onOff(independently(rand.New(rand.NewPCG(seed, 0)), 30*time.Second))
				f.add("%delivered", 100*delivered)
				f.add("%peak", 100*peak)
				d.close()
			}
			f.report(b)
		})
	}
}

// startIdle runs the agents until they have found each other, and their flows idle.
func (d *dumbbell) startIdle() {
	d.start(dumbbellNodes...)
	time.Sleep(2 * time.Second)
}

// mixedSenders has the last flow ignore loss.
func (d *dumbbell) mixedSenders() []traffic.Spec {
	senders := d.senders()
	senders[3].UDP = 100 * network.Mbit
	return senders
}

// independently switches each of the dumbbell's flows every 1 to 3 s.
func independently(random *rand.Rand, while time.Duration) script {
	pause := func() time.Duration { return time.Second + time.Duration(random.Int64N(int64(2*time.Second))) }
	next := make([]time.Duration, 4)
	for i := range next {
		next[i] = pause() - time.Second
	}
	s := script{}.then(slices.Min(next), len(next))
	for s.length() < while {
		flow := slices.Index(next, s.length())
		next[flow] += pause()
		s = s.then(min(slices.Min(next), while)-s.length(), len(next), flow)
	}
	return s
}

func (d *dumbbell) onOff(s script) (delivered, peak float64) {
	type reading struct {
		at         time.Duration
		west, east float64
	}
	var readings []reading
	r := d.play(s, d.mixedSenders(), func(at time.Duration) {
		readings = append(readings, reading{at, d.offered("r1", "to-r2"), d.offered("r2", "to-d")})
	})
	first := 0
	for _, to := range readings {
		for to.at-readings[first+1].at >= time.Second {
			first++
		}
		if from := readings[first]; to.at-from.at >= time.Second {
			seconds := (to.at - from.at).Seconds()
			peak = max(peak, (to.west-from.west)/seconds/100e6, (to.east-from.east)/seconds/60e6)
		}
	}
	ideal := 0.0
	for _, p := range s {
		ideal += total(d.optimumOf(p.on)) * (p.to - p.from).Seconds()
	}
	return total(r.rates(0, s.length())) * s.length().Seconds() / ideal, peak
}
