package e2e

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// The dumbbell with an idle flow in front, and every other flow and link in a new place.
const reorderedFile = `
nats: {urls: ["nats://$r1:4222"], server: r1, token_file: token}
links:
  - {name: east, node: r2, interface: to-d, capacity: 60mbit}
  - {name: west, node: r1, interface: to-r2, capacity: 100mbit}
flows:
  - {name: idle, node: s1, match: {dst: $d, dst_port: 5299}, path: [west, east]}
  - {name: d, node: s1, match: {dst: $m, dst_port: 5203}, path: [west]}
  - {name: a, node: s1, match: {dst: $d, dst_port: 5200}, path: [west, east], weight: 1}
  - {name: c, node: s2, match: {dst: $d, dst_port: 5202}, path: [west, east], weight: 2}
  - {name: b, node: s2, match: {dst: $m, dst_port: 5201}, path: [west]}
`

var classCounter = regexp.MustCompile(`class htb (\S+) .*\n Sent (\d+) bytes`)

// sentByClass reads the senders' buckets that have had traffic.
func (d *dumbbell) sentByClass() map[string]float64 {
	sent := map[string]float64{}
	for _, node := range []string{"s1", "s2"} {
		for _, match := range classCounter.FindAllStringSubmatch(d.run(node, "tc -s class show dev fway2 parent fa17:"), -1) {
			if bytes, _ := strconv.ParseFloat(match[2], 64); bytes > 0 {
				sent[node+" "+match[1]] = 8 * bytes
			}
		}
	}
	return sent
}

// reloadInTurn has one node after another take up a file with the same optimum. It
// returns an error if a rate strayed meanwhile, which a stall of the machine can cause
// too. What no stall explains fails the test.
func (d *dumbbell) reloadInTurn(file string, observer *subscriber, want []float64) (strayed error) {
	heard, counted, delivered := observer.count(dumbbellFlows...), d.sentByClass(), traffic.SnapArrivals(d.flows...)
	d.write(file)
	for _, node := range dumbbellNodes {
		start, old := traffic.SnapArrivals(d.flows...), observer.latest("node." + node)["file"]
		d.agents[node].Signal(syscall.SIGHUP)
		Eventually(d, func() error {
			if observer.latest("node." + node)["file"] == old {
				return fmt.Errorf("%s still has the file %v", node, old)
			}
			return nil
		})
		time.Sleep(time.Until(start.At.Add(window)))
		if err := within(0.05, traffic.SnapArrivals(d.flows...).Since(start), want...); err != nil {
			strayed = errors.Join(strayed, fmt.Errorf("as %s reloaded: %w", node, err))
		}
	}
	strayed = errors.Join(strayed, delivers(0.05, d.flows, want...)())

	// Each busy flow's class has gone on counting what that flow delivered.
	now, end := d.sentByClass(), traffic.SnapArrivals(d.flows...)
	var growth []network.Rate
	for class, bits := range counted {
		if now[class] <= bits || len(now) != len(counted) {
			d.Fatalf("the classes had sent %v bits, and now %v", counted, now)
		}
		growth = append(growth, network.Rate((now[class]-bits)/end.At.Sub(delivered.At).Seconds()))
	}
	busy := slices.DeleteFunc(slices.Sorted(slices.Values(want)), func(rate float64) bool { return rate == 0 })
	if len(growth) != len(busy) {
		d.Fatalf("the busy classes are %v, for rates of %v", counted, want)
	}
	if err := within(0.05, slices.Sorted(slices.Values(growth)), busy...); err != nil {
		strayed = errors.Join(strayed, fmt.Errorf("by the classes' counters: %w", err))
	}

	for i, subject := range dumbbellFlows {
		for _, report := range observer.all(subject)[heard[subject]:] {
			if report["limited_by"] == "fallback" || report["matched"] != (want[i] > 0) {
				d.Fatalf("a flow was reported as %v", report)
			}
			measured, _ := report["measured_bps"].(float64)
			if err := within(0.05, []network.Rate{network.Rate(measured)}, want[i]); err != nil {
				strayed = errors.Join(strayed, fmt.Errorf("as published on %s: %w", subject, err))
			}
		}
	}
	return strayed
}

func TestAddingAndReorderingDisturbsNoOtherFlow(t *testing.T) {
	d := newDumbbell(t, false)
	d.toggleUnmanaged() // With that, and b off, no rate is the safe one.
	want := d.optimumOf([]bool{true, false, true, true}, lessUnmanaged)
	// Flow a has its path learned.
	learned := strings.NewReplacer("5200}, path: [west, east]", "5200}")
	files := []string{learned.Replace(reorderedFile), learned.Replace(dumbbellFile)}
	d.write(files[1])
	d.start(dumbbellNodes...)
	observer := d.subscribe("m", "nats://$r1:4222", nats.Token(token))
	d.toggle(0, 2, 3)
	d.reaches(d.flows, want...)

	// A window here is a whole change of the file, there or back.
	changes := 0
	Holds(t, 2, func() error {
		changes++
		return d.reloadInTurn(files[(changes-1)%2], observer, want)
	})
}
