package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// Two senders, two bottlenecks in a row, and a receiver after each.
const dumbbellFile = `
nats: {urls: ["nats://$r1:4222"], server: r1, token_file: token}
links:
  - {name: west, node: r1, interface: to-r2, capacity: 100mbit}
  - {name: east, node: r2, interface: to-d, capacity: 60mbit}
flows:
  - {name: a, node: s1, match: {dst: $d, dst_port: 5200}, path: [west, east], weight: 1}
  - {name: b, node: s2, match: {dst: $m, dst_port: 5201}, path: [west]}
  - {name: c, node: s2, match: {dst: $d, dst_port: 5202}, path: [west, east], weight: 2}
  - {name: d, node: s1, match: {dst: $m, dst_port: 5203}, path: [west]}
`

var (
	dumbbellNodes = []string{"r1", "r2", "s1", "s2"}
	dumbbellFlows = []string{"flow.a", "flow.b", "flow.c", "flow.d"}
)

// unmanagedLoad crosses the east link while it is on.
const unmanagedLoad = 30 * network.Mbit

// dumbbell is that network, with what is running on it.
type dumbbell struct {
	*lab
	far       bool
	flows     []*traffic.Stream // Nil for a flow that is off.
	unmanaged *traffic.Stream
}

// newDumbbell puts the senders 20 ms from the rest, and from NATS, if far is set.
func newDumbbell(t testing.TB, far bool) *dumbbell {
	cables := []string{"s1-r1", "s2-r1", "r1-r2:100mbit", "m-r2", "r2-d:60mbit"}
	if far {
		cables[0], cables[1] = "s1~r1", "s2~r1"
	}
	d := &dumbbell{lab: newLab(t, cables...), far: far, flows: make([]*traffic.Stream, 4)}
	d.write(dumbbellFile)
	return d
}

// toggle starts or stops flows: three of cubic, and UDP that ignores loss.
func (d *dumbbell) toggle(flows ...int) {
	for _, i := range flows {
		if d.flows[i] != nil {
			d.flows[i].Stop()
			d.flows[i] = nil
			continue
		}
		spec := d.mixedSenders()[i]
		d.flows[i] = d.stream(spec.From.Name, spec.To.Name, spec)
	}
}

func (d *dumbbell) toggleUnmanaged() {
	if d.unmanaged == nil {
		d.unmanaged = d.stream("m", "d", traffic.Spec{Port: 9, UDP: unmanagedLoad})
		return
	}
	d.unmanaged.Stop()
	d.unmanaged = nil
}

// want is the optimum for what is running, in Mbit/s.
func (d *dumbbell) want() []float64 {
	on := make([]bool, len(d.flows))
	for i, s := range d.flows {
		on[i] = s != nil
	}
	if d.unmanaged != nil {
		return d.optimumOf(on, lessUnmanaged)
	}
	return d.optimumOf(on)
}

func lessUnmanaged(p *solver.Problem) { p.Capacities[1] -= float64(unmanagedLoad / network.Mbit) }

// changes are made one after the other, from all flows on.
var changes = []struct {
	name string
	do   func(*dumbbell)
}{
	{"stop", func(d *dumbbell) { d.toggle(2) }},
	{"start", func(d *dumbbell) { d.toggle(2) }},
	{"udp-stop", func(d *dumbbell) { d.toggle(3) }},
	{"udp-start", func(d *dumbbell) { d.toggle(3) }},
	{"load-up", (*dumbbell).toggleUnmanaged},
	{"load-down", (*dumbbell).toggleUnmanaged},
	{"weight", func(d *dumbbell) {
		d.reload(strings.Replace(dumbbellFile, "weight: 1", "weight: 3", 1), dumbbellNodes...)
	}},
	{"capacity", func(d *dumbbell) { d.reload(strings.Replace(dumbbellFile, "60mbit", "40mbit", 1), dumbbellNodes...) }},
}

var distances = []struct {
	name string
	far  bool
}{{"near", false}, {"far", true}}

// settling gives the time from since until every stream is within the tolerance
// of what is wanted: the start of the first of three quarter seconds in a row in
// which all are. It gives up at the limit, and returns that.
func settling(since time.Time, limit time.Duration, tolerance float64, streams []*traffic.Stream, want []float64) time.Duration {
	const step, window = 25 * time.Millisecond, 10
	ticker := time.NewTicker(step)
	defer ticker.Stop()
	for snapshots := []traffic.Snapshot{}; time.Since(since) < limit+3*window*step; <-ticker.C {
		snapshots = append(snapshots, traffic.Snap(streams...))
		if len(snapshots) <= 3*window {
			continue
		}
		last, settled := snapshots[len(snapshots)-1-3*window:], true
		for i := range 3 {
			settled = settled && within(tolerance, last[(i+1)*window].Since(last[i*window]), want...) == nil
		}
		if settled {
			return last[0].At.Sub(since)
		}
	}
	return limit
}

// figures gathers measurements by name over a benchmark's runs.
type figures map[string][]float64

func (f figures) add(name string, value float64) { f[name] = append(f[name], value) }

// report gives the median of each, and logs them all.
func (f figures) report(b *testing.B) {
	b.ReportMetric(0, "ns/op")
	for name, values := range f {
		b.ReportMetric(Median(values), name)
		b.Logf("%s: %.3g", name, slices.Sorted(slices.Values(values)))
	}
}
