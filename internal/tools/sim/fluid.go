package sim

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/network"
)

const (
	sampleEvery = 25 * time.Millisecond
	frameBytes  = 1514
)

// Fluid is traffic without packets or queues, for the agents to measure. Its
// fields follow the file's order and can be changed between runs.
type Fluid struct {
	// Offered is what each flow would send with no bucket.
	Offered []network.Rate
	// Routes is the share of each flow that really crosses each link.
	Routes []map[int]float64
	// Unmanaged is each link's traffic that matches no flow.
	Unmanaged []network.Rate
	// Noisy makes the counters as grainy as real ones. They count whole frames, which
	// come at random times unless a bucket spaces them.
	Noisy bool
}

// Pour starts greedy traffic on the declared paths.
func (w *World) Pour() *Fluid {
	file := w.plan.File
	f := &Fluid{Unmanaged: make([]network.Rate, len(file.Links))}
	for _, flow := range file.Flows {
		route := map[int]float64{}
		for _, link := range flow.Path {
			route[link] = 1
		}
		f.Offered, f.Routes = append(f.Offered, 10*network.Gbit), append(f.Routes, route)
	}
	nodes := file.Nodes()
	for i, name := range nodes {
		traffic := &control.Traffic{
			Elapsed: sampleEvery,
			Flows:   make([]control.FlowTraffic, len(w.plan.FlowsOf(name))), Links: make([]control.LinkTraffic, len(w.plan.LinksOf(name))),
		}
		var sample func()
		sample = func() {
			if a := w.agents[name]; a != nil && !a.frozen {
				w.count(f, name, traffic)
				a.Observe(traffic, w.Now)
				w.alarm(a, w.Now)
			}
			w.queue.push(w.Now+sampleEvery, sample)
		}
		// Real agents do not sample in step.
		w.queue.push(w.Now+sampleEvery*time.Duration(i+1)/time.Duration(len(nodes)), sample)
	}
	return f
}

// Sent is what leaves a flow's bucket. A flow whose agent never ran has none.
func (w *World) Sent(f *Fluid, flow int) network.Rate {
	if w.Rates[flow] == 0 {
		return f.Offered[flow]
	}
	return min(f.Offered[flow], w.Rates[flow])
}

func (w *World) count(f *Fluid, node string, traffic *control.Traffic) {
	for i, flow := range w.plan.FlowsOf(node) {
		traffic.Flows[i] = w.counted(f, flow)
	}
	for i, link := range w.plan.LinksOf(node) {
		if w.plan.File.Links[link].Interface == "" {
			continue
		}
		counted := &traffic.Links[i]
		counted.Flows, counted.Unmatched = counted.Flows[:0], w.arrivals(f, f.Unmanaged[link], len(f.Routes)+link)
		for flow, route := range f.Routes {
			var bytes uint64
			if share := route[link]; share > 0 {
				bytes = uint64(share * float64(w.counted(f, flow).Sent))
			}
			counted.Flows = append(counted.Flows, bytes)
		}
	}
}

// counted is a flow's part of a sample. All nodes that sample in the same period
// get the same.
func (w *World) counted(f *Fluid, flow int) control.FlowTraffic {
	rate := w.Sent(f, flow)
	if rate == f.Offered[flow] {
		bytes := w.arrivals(f, rate, flow)
		return control.FlowTraffic{Offered: bytes, Sent: bytes}
	}
	sent := perSample(rate)
	if f.Noisy {
		// The flow's index sets where in a period its frames fall.
		frames := sent / frameBytes
		before := frames*float64(w.Now/sampleEvery) + float64(flow)*math.Phi
		sent = frameBytes * (math.Floor(before+frames) - math.Floor(before))
	}
	return control.FlowTraffic{Offered: uint64(perSample(f.Offered[flow])), Sent: uint64(sent), Waited: uint64(sent)}
}

// arrivals is the bytes in this period from a source that nothing holds back.
func (w *World) arrivals(f *Fluid, rate network.Rate, source int) uint64 {
	if !f.Noisy || rate == 0 {
		return uint64(perSample(rate))
	}
	var random rand.PCG
	random.Seed(w.Conditions.Seed+uint64(source), uint64(w.Now/sampleEvery))
	uniform := func() float64 { return float64(random.Uint64()>>11+1) / (1 << 53) }
	// The count has Poisson's distribution, which for many frames is all but normal.
	mean, frames := perSample(rate)/frameBytes, 0.0
	if mean > 30 {
		frames = max(math.Round(mean+math.Sqrt(2*mean)*math.Erfinv(1.999*(uniform()-0.5))), 0)
	} else {
		for product, least := uniform(), math.Exp(-mean); product > least; product *= uniform() {
			frames++
		}
	}
	return uint64(frames) * frameBytes
}

// perSample is in bytes.
func perSample(r network.Rate) float64 { return float64(r) / 8 * sampleEvery.Seconds() }
