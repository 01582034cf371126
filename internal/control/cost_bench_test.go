package control_test

import (
	"fmt"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/internal/wire"
)

// cost is what the process has spent.
type cost struct {
	cpu                time.Duration
	allocations, bytes float64
}

func spent(t testing.TB) cost {
	var usage syscall.Rusage
	check(t, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return cost{time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), float64(memory.Mallocs), float64(memory.TotalAlloc)}
}

// spend lets the world run.
func spend(t testing.TB, w *sim.World, while time.Duration) cost {
	runtime.GC()
	before := spent(t)
	check(t, w.Run(while, nil))
	after := spent(t)
	return cost{after.cpu - before.cpu, after.allocations - before.allocations, after.bytes - before.bytes}
}

// roundsAlone is a world in which nothing is measured.
func roundsAlone(t testing.TB, s shape) *sim.World {
	p := plan(t, s.text())
	w := sim.NewWorld(p, sim.Conditions{})
	check(t, w.Start(p.File.Nodes()...))
	check(t, w.Run(2*time.Second, nil))
	return w
}

// BenchmarkRound has one host with all the flows, and one router. The figures are for
// both and the simulator together, so they bound those of either node. "A second" is
// one of steady, noisy traffic that is sampled 40 times.
func BenchmarkRound(b *testing.B) {
	for _, flows := range []int{100, 4000} {
		for _, learned := range []bool{false, true} {
			b.Run(fmt.Sprintf("%d_flows_%s", flows, pathKind(learned)), func(b *testing.B) {
				while := time.Duration(b.N) * 20 * time.Second
				w := roundsAlone(b, shape{hosts: 1, routers: 1, flows: flows})
				first := w.Round
				round := spend(b, w, 10*while)
				rounds := float64(w.Round - first)
				b.ReportMetric(float64(round.cpu.Microseconds())/rounds, "µs/round")
				b.ReportMetric(round.allocations/rounds, "allocs/round")
				b.ReportMetric(round.bytes/rounds, "B/round")

				s := shape{hosts: 1, routers: 1, flows: flows, learned: learned}.stage(b)
				s.stir()
				first = s.settle().Round
				steady := spend(b, s.World, while)
				b.ReportMetric(100*steady.cpu.Seconds()/while.Seconds(), "%core")
				b.ReportMetric(float64(s.Round-first)/while.Seconds(), "rounds/s")
				b.ReportMetric(steady.allocations/while.Seconds(), "allocs/s")
				b.ReportMetric(steady.bytes/while.Seconds(), "B/s")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

func pathKind(learned bool) string {
	return map[bool]string{false: "declared", true: "learned"}[learned]
}

// overhead is the bytes of NATS, TCP and IP around a message.
const overhead = 150

// tally is the control traffic of a while.
type tally struct {
	// sent and received are each node's bit/s, with the overhead.
	sent, received map[string]float64
	kinds          map[wire.Kind]int
	// pairs counts the messages from one node to another.
	pairs  map[[2]string]int
	rounds int
}

func (s scene) tally(while time.Duration) tally {
	t := tally{sent: map[string]float64{}, received: map[string]float64{}, kinds: map[wire.Kind]int{}, pairs: map[[2]string]int{}}
	first, last := s.Round, int64(0)
	s.OnMessage = func(from, to string, m *wire.Message, size int) {
		rate := float64(size+overhead) * 8 / while.Seconds()
		if s.Messages != last { // A message to everyone is sent once.
			t.sent[from], last = t.sent[from]+rate, s.Messages
		}
		t.received[to] += rate
		t.kinds[m.Kind]++
		t.pairs[[2]string{from, to}]++
	}
	s.wait(while)
	s.OnMessage, t.rounds = nil, int(s.Round-first)
	return t
}

func busiest(rates map[string]float64) (most float64) {
	for _, rate := range rates {
		most = max(most, rate)
	}
	return most
}

// BenchmarkMessages reports the control traffic of the busiest agent, for 100 flows
// of steady, noisy traffic.
func BenchmarkMessages(b *testing.B) {
	run := func(name string, shape shape) {
		b.Run(name, func(b *testing.B) {
			shape.flows = 100
			s, while := shape.stage(b), time.Duration(b.N)*time.Minute
			s.stir()
			t := s.settle().tally(while)
			b.ReportMetric(busiest(t.sent)/1000, "kbit/s-out")
			b.ReportMetric(busiest(t.received)/1000, "kbit/s-in")
			b.ReportMetric(float64(t.rounds)/while.Seconds(), "rounds/s")
			b.ReportMetric(0, "ns/op")
		})
	}
	for _, row := range []struct {
		name string
		shape
	}{
		{"1_peer", shape{hosts: 1, routers: 1}},
		{"router_of_10_hosts", shape{hosts: 10, routers: 1}},
		{"router_of_20_hosts", shape{hosts: 20, routers: 1}},
		{"host_of_20_routers", shape{hosts: 1, routers: 20}},
		{"mesh_of_10", shape{hosts: 10, routers: 10, mesh: true}},
		{"mesh_of_20", shape{hosts: 20, routers: 20, mesh: true}},
	} {
		for _, row.learned = range []bool{false, true} {
			run(row.name+"_"+pathKind(row.learned), row.shape)
		}
	}
	run("router_of_10_hosts_fgm", shape{hosts: 10, routers: 1, more: "method: fgm"})
	run("router_of_10_hosts_mirror", shape{hosts: 10, routers: 1, more: "method: mirror\ncoordinator: r0"})
}
