package e2e

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/model"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// Three bottlenecks in a row. Router r2 shapes a flow on an interface that is
// also a link and has someone else's root qdisc.
var lineCables = []string{"h1-r1", "r1-r2:100mbit", "h2-r2", "r2-r3:60mbit", "h3-r3", "r3-r4:80mbit", "h4-r4"}

var lineNodes = []string{"h1", "h3", "r3", "r1", "r2"}

const lineFile = `
network: line
nats: {urls: ["nats://$r2:4222"], server: r2, token_file: token}
links:
  - {name: l0, node: r1, interface: to-r2, capacity: 100mbit}
  - {name: l1, node: r2, interface: to-r3, capacity: 60mbit}
  - {name: l2, node: r3, interface: to-r4, capacity: 80mbit}
flows:
  - {name: f0, node: h1, match: {dst: $h4, protocol: tcp, dst_port: 5200}, path: [l0, l1, l2]}
  - {name: f1, node: h1, match: {dst: "$h2/6", dst_port: 5201}, path: [l0]}
  - {name: f2, node: r2, match: {src: $h2, dst: $h3, protocol: udp}, path: [l1], weight: 2}
  - {name: f3, node: h3, interface: to-r3, match: {dst_port: "5203-5203"}, path: [l2]}
  - {name: f4, node: h1, match: {dst: [$h3, "$h3/6"], dst_port: 5204}, path: [l0, l1], weight: 3}
`

// optimum solves the lab's file, after any changes to the problem, in Mbit/s.
func (l *lab) optimum(changes ...func(*solver.Problem)) []float64 {
	file, err := network.Load(l.config)
	Check(l, err)
	problem := model.Problem(file)
	for _, change := range changes {
		change(&problem)
	}
	result, err := solver.Solve(l.Context(), problem, solver.Options{})
	Check(l, err)
	return result.Rates
}

// iperf is an iperf3 server, whose reports say what was delivered.
type iperf struct {
	*process
	// payload is how much of a 1514-byte frame it counts.
	payload float64
}

func (l *lab) lineIperf() []iperf {
	var servers []iperf
	// UDP starts last: under its flood, iperf3's handshakes can take seconds.
	for _, flow := range []struct {
		port           int
		from, to, args string
		payload        float64
	}{
		{5200, "h1", "h4", "-c $h4 -C cubic", 1448},
		{5201, "h1", "h2", "-c $h2/6 -C bbr", 1428},
		{5203, "h3", "h4", "-c $h4/6 -C cubic", 1428},
		{5204, "h1", "h3", "-c $h3 -C bbr", 1448},
		{5202, "h2", "h3", "-c $h3 -u -b 40M -l 1472 -w 2M", 1472},
	} {
		server := l.spawn(flow.to, strings.Fields(fmt.Sprintf("iperf3 -s -1 -p %d -i 0.5 -f k --forceflush", flow.port))...)
		Eventually(l, server.says("listening"))
		l.spawn(flow.from, strings.Fields(l.expand(fmt.Sprintf("iperf3 -p %d -t 100 %s", flow.port, flow.args)))...)
		Eventually(l, server.says("connected to"))
		servers = append(servers, iperf{server, flow.payload})
	}
	return []iperf{servers[0], servers[1], servers[4], servers[2], servers[3]}
}

var iperfInterval = regexp.MustCompile(`([0-9.]+) Kbits/sec`)

// intervals gives the delivered rate of each half second so far.
func (p iperf) intervals() (rates []network.Rate) {
	for _, match := range iperfInterval.FindAllStringSubmatch(p.String(), -1) {
		kbit, _ := strconv.ParseFloat(match[1], 64)
		rates = append(rates, network.Rate(kbit*1514/p.payload)*network.Kbit)
	}
	return rates
}

// recent gives each server's rate in the second that ended ago intervals back.
func recent(servers []iperf, ago int) (rates []network.Rate) {
	for _, server := range servers {
		all := append(make([]network.Rate, ago+2), server.intervals()...)
		rates = append(rates, (all[len(all)-1-ago]+all[len(all)-2-ago])/2)
	}
	return rates
}

func TestIperfIsHeldAtTheOptimum(t *testing.T) {
	// An iperf3 that is scheduled late moves data from one of its intervals to the next.
	defer testbed.TakePrecedence()()
	l := newLab(t, lineCables...)
	l.write(lineFile)
	want, before := l.optimum(), map[string]string{}
	for _, node := range lineNodes {
		before[node] = State(t, l.hosts[node])
	}
	servers := l.lineIperf()
	for _, node := range lineNodes { // The server's node comes last.
		l.start(node)
	}
	observer := l.subscribe("h4", "nats://$r2:4222", nats.Token(token))

	l.reported(func() error { return within(0.03, recent(servers, 0), want...) })
	l.reported(func() error {
		var f [5]float64
		var measured, allowed []network.Rate
		for i, rate := range recent(servers, 0) {
			f[i] = float64(rate / network.Mbit)
			measured = append(measured, observer.rate(fmt.Sprint("flow.f", i), "measured_bps"))
			allowed = append(allowed, observer.rate(fmt.Sprint("flow.f", i), "rate_bps"))
		}
		loads := []network.Rate{observer.rate("link.l0", "load_bps"), observer.rate("link.l1", "load_bps"), observer.rate("link.l2", "load_bps")}
		return errors.Join(within(0.03, measured, f[:]...), within(0.01, allowed, want...), within(0.03, loads, f[0]+f[1]+f[4], f[0]+f[2]+f[4], f[0]+f[3]))
	})
	Eventually(t, observer.shows("node.r2", "state", "running"))
	for subject, fields := range map[string]string{
		"flow.f0": "name node time rate_bps measured_bps price path limited_by",
		"link.l1": "name node time price capacity_bps load_bps unmanaged_bps",
		"node.r2": "name time version state",
	} {
		for field := range strings.FieldsSeq(fields) {
			if observer.latest(subject)[field] == nil {
				t.Errorf("%s has no %s: %v", subject, field, observer.latest(subject))
			}
		}
	}
	Eventually(t, observer.shows("flow.f0", "path", "[l0 l1 l2]"))
	Eventually(t, observer.shows("flow.f0", "limited_by", "l1"))
	Eventually(t, observer.shows("node.h1", "state", "running"))

	for _, node := range lineNodes {
		l.stop(node)
		l.unchanged(node, before[node])
	}
}

// BenchmarkStart starts the agents on running iperf3 traffic. It reports when the
// first second began in which every flow was within 3%, counted from the agents'
// start in steps of half a second, and the worst second from 2 s to 10 s.
func BenchmarkStart(b *testing.B) {
	var slowest, worst float64
	for b.Loop() {
		l := newLab(b, lineCables...)
		l.write(lineFile)
		want, servers := l.optimum(), l.lineIperf()
		time.Sleep(time.Second)
		for _, node := range lineNodes {
			l.agents[node] = l.startCommand(node, l.agentCommand(node))
		}
		const intervals = 20
		time.Sleep(intervals * 500 * time.Millisecond)
		began := 0
		for began < intervals-2 && within(0.03, recent(servers, intervals-2-began), want...) != nil {
			began++
		}
		slowest = max(slowest, float64(began)/2)
		for ago := range intervals - 5 {
			for i, rate := range recent(servers, ago) {
				worst = max(worst, math.Abs(float64(rate/network.Mbit)/want[i]-1))
			}
		}
		l.close()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(slowest, "s-to-settle")
	b.ReportMetric(100*worst, "%-worst")
}
