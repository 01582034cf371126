package e2e

import (
	"math"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

var methods = []struct {
	name, lines string
	tolerance   float64
}{
	{"scaled", "", 0.05},
	{"fgm", "method: fgm", 0.05},
	{"mirror", "method: mirror\ncoordinator: r1", 0.1},
}

// startLine runs a method on the three bottlenecks. An unmanaged stream takes
// 20 Mbit/s of the second, so that the safe rates are not already the optimum.
func startLine(t testing.TB, lines string) (l *lab, flows []*traffic.Stream, want []float64) {
	l = newLab(t, lineCables...)
	l.write(lineFile + lines)
	l.start(lineNodes...)
	l.stream("h2", "h4", traffic.Spec{Port: 9, UDP: 20 * network.Mbit})
	return l, streams(
		l.tcp("h1", "h4", 5200), l.stream("h1", "h2", traffic.Spec{Port: 5201, IPv6: true, Congestion: "cubic"}),
		l.stream("h2", "h3", traffic.Spec{Port: 5202, UDP: 40 * network.Mbit}), l.tcp("h3", "h4", 5203), l.tcp("h1", "h3", 5204),
	), l.optimum(func(p *solver.Problem) { p.Capacities[1] -= 20; p.Capacities[2] -= 20 })
}

func TestEachMethodOnRealTraffic(t *testing.T) {
	for _, method := range methods {
		t.Run(method.name, func(t *testing.T) {
			l, flows, want := startLine(t, method.lines)
			Holds(t, holdWindows, func() error { return within(method.tolerance, traffic.Measure(time.Second, flows...), want...) })
			Eventually(t, l.subscribe("r2", "nats://$r2:4222", nats.Token(token)).shows("flow.f2", "limited_by", "l1"))
		})
	}
}

// BenchmarkMethods reports the seconds until every flow is within the method's
// tolerance, and the worst error of a flow in the five seconds after that.
func BenchmarkMethods(b *testing.B) {
	for _, method := range methods {
		b.Run(method.name, func(b *testing.B) {
			f := figures{}
			for b.Loop() {
				since := time.Now()
				l, flows, want := startLine(b, method.lines)
				f.add("s", settling(since, 30*time.Second, method.tolerance, flows, want).Seconds())
				worst := 0.0
				for i, rate := range traffic.Measure(5*time.Second, flows...) {
					worst = max(worst, math.Abs(float64(rate/network.Mbit)/want[i]-1))
				}
				f.add("%off", 100*worst)
				l.close()
			}
			f.report(b)
		})
	}
}
