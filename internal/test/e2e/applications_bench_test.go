package e2e

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/network"
)

// transfer is a long flow over the first of two links.
type transfer struct {
	// keys go into its entry in the file.
	keys string
	// onwards takes it over the second link too.
	onwards bool
	// udp is its rate if it ignores loss, and 0 for cubic.
	udp network.Rate
}

// transfersFile has slow links, so that two cores carry six such networks.
const transfersFile = `
nats: {urls: ["nats://$r1:4222"], server: r1, token_file: token}
links:
  - {name: first, node: r1, interface: to-r2, capacity: 30mbit%s}
  - {name: second, node: r2, interface: to-d, capacity: 6mbit}
flows:
`

var transferMixes = []struct {
	name  string
	flows []transfer
}{
	{"weights", []transfer{{keys: "weight: 1"}, {keys: "weight: 2"}, {keys: "weight: 3.5"}}},
	{"bottleneck", []transfer{{keys: "weight: 3", onwards: true}, {keys: "weight: 1"}, {keys: "weight: 2"}}},
	{"min", []transfer{{keys: "min: 15mbit"}, {keys: "weight: 2"}, {keys: "weight: 3"}}},
	{"max", []transfer{{keys: "weight: 4, max: 5mbit"}, {keys: "weight: 1"}, {keys: "weight: 2"}}},
	{"flood", []transfer{{keys: "weight: 1", udp: 15 * network.Mbit}, {keys: "weight: 2"}, {keys: "weight: 3"}}},
	{"utilities", []transfer{
		{keys: "weight: 1"}, {keys: "weight: 4.5, utility: {type: alpha, alpha: 2}"}, {keys: "utility: {type: quadratic, a: 0.3, c: 0.02}"},
	}},
}

// BenchmarkLongTransfers has three flows that send all they can over 30 Mbit/s, under each
// method. Their node is one hop before a link with `schedule: true` (scheduled), or has the
// link itself (own). The mixes have unequal weights, a flow that a second and counted link
// holds back, a `min` that binds, a `max` that does, UDP at three times its share, and
// unequal utilities.
//
//   - %worst: the largest distance of a flow from its optimal rate, as a share of that. Rates
//     are what reached the receiver's host in 10 s. They are the mean of 20 such windows, which
//     begin between 5 and 6 s after the flows, since one offloaded packet more or less is 1%.
func BenchmarkLongTransfers(b *testing.B) {
	for _, mix := range transferMixes {
		b.Run(mix.name, func(b *testing.B) {
			var h heat
			for _, s := range sharings {
				if !s.agents || !s.own && !s.schedule {
					continue
				}
				for _, method := range methods {
					h = append(h, entrant{name: s.name + "/" + method.name, setUp: func(b *testing.B, _ uint64) (*lab, func() (outcome, error)) {
						return setUpTransfers(b, mix.flows, s, method.lines)
					}})
				}
			}
			h.run(b)
		})
	}
}

func setUpTransfers(b *testing.B, flows []transfer, s sharing, lines string) (*lab, func() (outcome, error)) {
	cables, sender, nodes := []string{"r1-r2:30mbit", "r2-d:6mbit"}, "r1", []string{"r1", "r2"}
	if !s.own {
		cables, sender, nodes = append(cables, "s-r1"), "s", append(nodes, "s")
	}
	l, file := newLab(b, cables...), fmt.Sprintf(transfersFile, scheduleKey(s.schedule))
	for i, flow := range flows {
		to, path := "r2", "first"
		if flow.onwards {
			to, path = "d", "first, second"
		}
		file += fmt.Sprintf("  - {name: f%d, node: %s, match: {dst: $%s, dst_port: %d}, path: [%s], %s}\n", i, sender, to, 5200+i, path, flow.keys)
	}
	l.write(file + lines)
	l.start(nodes...)
	senders, want := l.senders(), l.optimum()
	for i := range senders {
		senders[i].UDP = flows[i].udp
	}
	return l, func() (outcome, error) { return l.measureTransfers(senders, want) }
}

func (l *lab) measureTransfers(senders []traffic.Spec, want []float64) (outcome, error) {
	for _, spec := range senders {
		stream, err := traffic.Start(l.Context(), spec)
		if err != nil {
			return outcome{}, err
		}
		l.streams = append(l.streams, stream)
	}
	time.Sleep(5 * time.Second)
	const windows, apart = 20, 47 * time.Millisecond
	snapshots := func() (all []traffic.Snapshot) {
		for range windows {
			all = append(all, traffic.SnapArrivals(l.streams...))
			time.Sleep(apart)
		}
		return all
	}
	starts, rates := snapshots(), make([]float64, len(senders))
	time.Sleep(time.Until(starts[0].At.Add(measuring(10 * time.Second))))
	for window, end := range snapshots() {
		for i, rate := range end.Since(starts[window]) {
			rates[i] += float64(rate/network.Mbit) / windows
		}
	}
	return outcome{
		figures: map[string]float64{"%worst": 100 * slices.Max(deviations(rates, want))},
		details: []string{fmt.Sprintf("%.2f of %.2f Mbit/s", rates, want)},
	}, nil
}
