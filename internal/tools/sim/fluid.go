package sim

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/sample"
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

// StartTraffic starts greedy traffic on the declared paths.
func (w *World) StartTraffic() *Fluid {
	file := w.plan.File
	f := &Fluid{Unmanaged: make([]network.Rate, len(file.Links))}
	for _, flow := range file.Flows {
		route := map[int]float64{}
		for _, link := range flow.Path {
			route[link] = 1
		}
		f.Offered, f.Routes = append(f.Offered, 10*network.Gbit), append(f.Routes, route)
	}
	w.sampleAll(func(a *agent, traffic *sample.Traffic) { w.count(f, a, traffic) })
	return f
}

// sampleAll gives each running agent the samples that count fills in.
func (w *World) sampleAll(count func(*agent, *sample.Traffic)) {
	for i, name := range w.nodes {
		traffic := &sample.Traffic{Elapsed: sampleEvery}
		// Real agents do not sample in step.
		w.every(sampleEvery*time.Duration(i+1)/time.Duration(len(w.nodes)), sampleEvery, func() {
			if a := w.agents[name]; a != nil && !a.frozen {
				count(a, traffic)
				a.sampledAt = w.Now
				a.Observe(traffic, w.Now)
				w.alarm(a, w.Now)
			}
		})
	}
}

// Sent is what leaves a flow's bucket. A flow whose agent never ran has none.
func (w *World) Sent(f *Fluid, flow int) network.Rate {
	if w.Rates[flow] == 0 {
		return f.Offered[flow]
	}
	return min(f.Offered[flow], w.Rates[flow])
}

// count fills in a sample by the agent's own version of the file.
func (w *World) count(f *Fluid, a *agent, traffic *sample.Traffic) {
	traffic.Flows = traffic.Flows[:0]
	for _, flow := range a.plan.FlowsOf(a.name) {
		traffic.Flows = append(traffic.Flows, w.counted(f, w.flow(a, flow).Position))
	}
	links := a.plan.LinksOf(a.name)
	traffic.Links = slices.Grow(traffic.Links[:0], len(links))[:len(links)]
	for i, link := range links {
		counted := &traffic.Links[i]
		*counted = sample.Link{Flows: counted.Flows[:0]}
		if !link.IsBudget() {
			w.countLink(f, a, w.plan.Link(link.Name).Position, counted)
		}
	}
}

func (w *World) countLink(f *Fluid, a *agent, link int, counted *sample.Link) {
	counted.Counted, counted.Unmatched = true, w.arrivals(f, f.Unmanaged[link], len(f.Routes)+link)
	for i, route := range f.Routes {
		share := route[link]
		if share == 0 {
			continue
		}
		bytes, flow := uint64(share*float64(w.counted(f, i).Sent)), &w.plan.Flows[i]
		if a.plan != w.plan {
			flow = a.plan.Flow(flow.ID)
		}
		if flow == nil {
			counted.Unmatched += bytes
		} else if bytes > 0 {
			counted.Flows = append(counted.Flows, sample.Crossing{Flow: flow, Bytes: bytes})
		}
	}
}

// counted is a flow's part of a sample. All nodes that sample in the same period
// get the same.
func (w *World) counted(f *Fluid, flow int) sample.Flow {
	rate := w.Sent(f, flow)
	if rate == f.Offered[flow] {
		bytes := w.arrivals(f, rate, flow)
		return sample.Flow{Offered: bytes, Sent: bytes}
	}
	sent := perSample(rate)
	if f.Noisy {
		// The flow's index sets where in a period its frames fall.
		frames := sent / frameBytes
		before := frames*float64(w.Now/sampleEvery) + float64(flow)*math.Phi
		sent = frameBytes * (math.Floor(before+frames) - math.Floor(before))
	}
	return sample.Flow{Offered: uint64(perSample(f.Offered[flow])), Sent: uint64(sent), Waited: uint64(sent)}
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
