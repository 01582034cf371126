package solver

import "math"

// demandCapFactor is how many times the capacity of its path a flow may ask for.
// Some limit is needed, as demand at a price of zero is infinite. One above the
// capacity never binds at the optimum, so a flow that is alone on a link
// overloads it until the link has the right price.
const demandCapFactor = 2

// minReliableExcess is the part of a link's minimums below which the load above
// them, being a difference of two sums, has lost too many digits to scale up.
const minReliableExcess = 1e-3

// flowSet is the part of a [FlowStepper] that does not depend on the method:
// the flows' routes, their bounds and their last answers.
type flowSet struct {
	flows []flowState
	// Flow i crosses links[start[i]:start[i+1]]. This is Cᵀ in compressed
	// sparse rows, with its values in shares, which is nil if all are 1.
	start  []int
	links  []int32
	shares shares
	// hasMinimums is whether any flow has had a minimum.
	hasMinimums bool
}

type flowState struct {
	utility Utility
	weight  float64
	// lo and hi bound the answer. hi is finite, and allows for satiation and
	// for demandCapFactor as well as for the flow's max.
	lo, hi float64
	// bottleneck is the rate at which the flow alone fills a link.
	bottleneck float64
	answer     float64
}

// newFlowSet copies a valid problem.
func newFlowSet(p Problem) flowSet {
	entries, split := 0, false
	for i := range p.Flows {
		entries += len(p.Flows[i].Path)
		split = split || p.Flows[i].Shares != nil
	}
	s := flowSet{
		flows: make([]flowState, len(p.Flows)),
		start: make([]int, len(p.Flows)+1),
		links: make([]int32, 0, entries),
	}
	if split {
		s.shares = make(shares, 0, entries)
	}
	for i := range p.Flows {
		f := &p.Flows[i]
		bottleneck := math.Inf(1)
		for k, l := range f.Path {
			s.links = append(s.links, int32(l))
			b := p.Capacities[l]
			if split {
				s.shares = append(s.shares, f.share(k))
				b /= f.share(k)
			}
			if b < bottleneck {
				bottleneck = b
			}
		}
		s.start[i+1] = len(s.links)
		s.flows[i] = flowState{utility: f.Utility, weight: f.weight(), bottleneck: bottleneck}
		s.SetBounds(i, f.Min, f.Max)
		s.flows[i].answer = f.Min
	}
	return s
}

func (*flowSet) sealed() {}

// path returns a flow's links and its shares of them.
func (s *flowSet) path(flow int) ([]int32, shares) {
	from, to := s.start[flow], s.start[flow+1]
	return s.links[from:to], s.shares.slice(from, to)
}

// shares holds values of C, or is nil if all are 1.
type shares []float64

func (s shares) at(k int) float64 {
	if s == nil {
		return 1
	}
	return s[k]
}

func (s shares) slice(from, to int) shares {
	if s == nil {
		return nil
	}
	return s[from:to]
}

func (s *flowSet) SetBounds(flow int, minRate, maxRate float64) {
	f := &s.flows[flow]
	maxRate = upperBound(maxRate)
	f.lo = clamp(minRate, 0, min(maxRate, maxValue))
	s.hasMinimums = s.hasMinimums || f.lo > 0
	hi := min(maxRate, f.utility.satiation(), demandCapFactor*f.bottleneck)
	if math.IsInf(hi, 1) {
		// A flow that crosses no link has only its last max to go by.
		hi = f.hi
	}
	f.hi = max(f.lo, min(hi, maxAnswer))
}

func (s *flowSet) PathPrice(quotes []Quote, flow int) float64 {
	links, shares := s.path(flow)
	var p float64
	for k, l := range links {
		p += shares.at(k) * quotes[l].Price
	}
	return clamp(p, 0, math.MaxFloat64)
}

func (s *flowSet) Rates(quotes []Quote, out []float64) {
	s.normalise(0, len(s.flows), quotes, out)
}

// normalise is Rates for a range of the flows. It is Flowtune's normalisation,
// extended to minimums.
func (s *flowSet) normalise(from, to int, quotes []Quote, out []float64) {
	for i := from; i < to; i++ {
		f := &s.flows[i]
		links, _ := s.path(i)
		var worst int64
		for _, l := range links {
			// Floats that are not negative are ordered as their bits are, and
			// the integer maximum needs neither a branch nor a test for NaN.
			worst = max(worst, int64(math.Float64bits(quotes[l].Scale)))
		}
		x := f.answer
		if scale := math.Float64frombits(uint64(worst)); scale > 0 {
			x = f.lo + (x-f.lo)/scale
		}
		out[i] = clamp(x, f.lo, clamp(f.bottleneck, f.lo, f.hi))
	}
}

// fitScale is [Quote.Scale] for a link of capacity b. It is never zero, which
// is for no quote, and is so large on a link that minimums fill that nothing
// above them remains.
func fitScale(d *Demand, b float64) float64 {
	room, excess := b-d.Reserved, d.Load-d.Reserved
	if room <= 0 {
		return maxPrice
	}
	if reliable := minReliableExcess * d.Reserved; excess < reliable {
		excess = max(excess, min(reliable, room))
	}
	return clamp(excess/room*(1+roundingError), minPrice, maxPrice)
}
