package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

var soakFor = flag.Duration("soak", 10*time.Minute, "how long BenchmarkSoak runs")

// footprint is what an agent holds.
type footprint struct {
	residentKB, descriptors, kernelObjects, goroutines int
}

var goroutine = regexp.MustCompile(`(?m)^goroutine \d+ .*\n(?:.+\n)*?created by (?:[^r]|r[^u])`)

// footprint leaves out the goroutines.
func (l *lab) footprint(node string) (f footprint) {
	f.residentKB = l.agents[node].memoryKB(l, "RssAnon")
	descriptors, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", l.agents[node].Pid()))
	Check(l, err)
	// The descriptors include the eBPF programs and maps.
	f.descriptors, f.kernelObjects = len(descriptors), strings.Count(State(l, l.hosts[node]), "\n")
	return f
}

// churn switches flows on and off, and reloads with flows of ever new names.
func (d *dumbbell) churn(random *rand.Rand, while time.Duration) {
	for end := time.Now().Add(while); time.Now().Before(end); time.Sleep(250 * time.Millisecond) {
		d.toggle(random.IntN(4))
		if random.IntN(4) > 0 {
			continue
		}
		text := strings.Replace(dumbbellFile, "weight: 1", fmt.Sprint("weight: ", 1+random.IntN(3)), 1)
		if random.IntN(2) == 0 {
			text = strings.Replace(text, ", path: [west]}", "}", 1)
		}
		for port := range random.IntN(20) {
			text += fmt.Sprintf("  - {name: x%d, node: s1, match: {dst: $d, dst_port: %d}, path: [west, east]}\n", random.Uint32(), 7000+port)
		}
		d.reload(text, dumbbellNodes...)
	}
	d.reload(dumbbellFile, dumbbellNodes...)
	time.Sleep(2 * time.Second)
}

// BenchmarkSoak compares each agent after a tenth of the time and after all of it.
// Counting goroutines ends an agent, so the first figures are from a run of their own.
func BenchmarkSoak(b *testing.B) {
	for b.Loop() {
		var footprints [2]map[string]footprint
		for run, while := range []time.Duration{*soakFor / 10, *soakFor} {
			d := newDumbbell(b, false)
			d.start(dumbbellNodes...)
			random := rand.New(rand.NewPCG(1, 1))
			var course []int
			for range while / (*soakFor / 10) {
				d.churn(random, *soakFor/10)
				course = append(course, d.footprint("s1").residentKB)
			}
			b.Logf("resident kB of s1 after each tenth: %v", course)
			footprints[run] = map[string]footprint{}
			for _, node := range dumbbellNodes {
				footprints[run][node] = d.footprint(node)
			}
			for _, node := range dumbbellNodes {
				d.agents[node].Signal(syscall.SIGSTOP) // So that none sees another end.
			}
			for _, node := range dumbbellNodes {
				d.agents[node].Signal(syscall.SIGQUIT)
				d.agents[node].Signal(syscall.SIGCONT)
				d.agents[node].status(b)
				f := footprints[run][node]
				f.goroutines = len(goroutine.FindAllString(d.agents[node].String(), -1))
				footprints[run][node] = f
			}
			d.close()
		}
		for _, node := range dumbbellNodes {
			early, late := footprints[0][node], footprints[1][node]
			b.Logf("%s: %+v, then %+v", node, early, late)
			b.ReportMetric(float64(late.residentKB)*1024/1e6, "MB-anon/"+node)
			if late.residentKB > early.residentKB*5/4 || late.descriptors > early.descriptors ||
				late.kernelObjects != early.kernelObjects || late.goroutines == 0 || late.goroutines > early.goroutines+2 {
				b.Errorf("the agent on %s has grown", node)
			}
		}
	}
	b.ReportMetric(0, "ns/op")
}
