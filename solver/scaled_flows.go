package solver

import "math"

const (
	// sqrtPriceOffset, times the square root of the path price, is added to that
	// of each link's price, so that a link with no price can acquire one.
	sqrtPriceOffset = 0.03
	// driftingPriceOffset replaces it for a flow whose proximal term is weakened. Such a
	// flow is nearly indifferent, so it is the cheap links of its path that must move.
	driftingPriceOffset = 0.3
	// nearBound is the relative distance from its bound within which a flow
	// reports its slope as if it were free, since the next step may free it.
	nearBound = 0.05
)

// scaledFlows is the flow half of [Scaled].
//
// A flow pays p = Σ aₗλₗ, where aₗ is its share of link l, and answers
//
//	x = argmax { u(x) − px : min ≤ x ≤ max }.
//
// The Hessian of φ is C diag(s) Cᵀ, with s = |dx/dp|. For any θₗ > 0 that add
// up to 1 over a flow's path, Cauchy–Schwarz bounds the flow's term of it:
//
//	s (Σ aₗδₗ)² ≤ Σ (s aₗ²/θₗ) δₗ².
//
// So if each flow reports s aₗ²/θₗ to link l, all links can take a full step at
// once. The bound is tight when θₗ follows the size of link l's move, and dear
// links move further than cheap ones, hence
//
//	θₗ ∝ aₗ (√λₗ + sqrtPriceOffset √p).
type scaledFlows struct {
	flowSet
	// all is C, and active the part of it that prices and slopes pass through.
	// They are the same unless a [scaledSolver] leaves out its idle links.
	all, active *blockedMatrix
	// sqrtPrices holds √λ for each active link, from the start of its block.
	sqrtPrices []float64
	// These hold what links need of each flow's answer. mins is filled only if
	// a flow has had a minimum, and drifts is nil if proximals is.
	rates, mins, drifts []float64
	terms               []slopeTerm
	// proximals is nil if no flow has a quadratic or linear utility.
	proximals []proximal
	// sums is for Answer.
	sums *flowSums
}

// flowSums is one worker's scratch memory for the sums of a block.
type flowSums struct {
	paths                   []pathSum
	loads, reserved, drifts []float64
}

// initDemand starts the demand on a link of the block that was last summed. It
// sets each field in place, which is much faster than copying a new Demand.
func (s *flowSums) initDemand(link int, out *Demand) {
	out.Load, out.Reserved, out.Drift = s.loads[link], s.reserved[link], s.drifts[link]
	out.Slope, out.Held, out.Average = 0, 0, 0
}

// pathSum holds Σ aₗλₗ and Σ aₗ√λₗ over a path.
type pathSum struct{ price, sqrtPrices float64 }

// response is how a flow's answer would follow its path price: the flow's terms
// of [Demand.Slope] and [Demand.Held], before they are shared among its links.
type response struct {
	slope, held float64
}

// slopeTerm is a response, multiplied by the sum that normalises θ. Its offset is
// sqrtPriceOffset √p.
type slopeTerm struct{ slope, held, offset truncatedFloat }

// truncatedFloat is the upper half of a float64: all of its range, and six digits.
// That is plenty for the size of a step, and links wait on memory for every term.
type truncatedFloat uint32

func truncate(v float64) truncatedFloat { return truncatedFloat(math.Float64bits(v) >> 32) }

func (n truncatedFloat) float() float64 { return math.Float64frombits(uint64(n) << 32) }

// NewScaledFlows returns the flow half of the [Scaled] method for one node. The
// problem holds the node's flows and the links they cross, at capacities that
// the links will not exceed. It is copied. A fault in it is a [*FlowError] or a
// [*LinkError]; minimums that overload a link are not a fault here.
func NewScaledFlows(p Problem) (FlowStepper, error) {
	if err := p.validate(); err != nil {
		return nil, err
	}
	s := newScaledFlows(p)
	s.sums = s.newSums()
	return s, nil
}

func newScaledFlows(p Problem) *scaledFlows {
	s := &scaledFlows{
		flowSet:    newFlowSet(p),
		sqrtPrices: make([]float64, len(p.Capacities)),
		rates:      make([]float64, len(p.Flows)),
		mins:       make([]float64, len(p.Flows)),
		terms:      make([]slopeTerm, len(p.Flows)),
	}
	s.all = newBlockedMatrix(&s.flowSet, len(p.Capacities))
	s.active = s.all
	for i := range p.Flows {
		if p.Flows[i].Utility.family == quadratic {
			s.proximals = make([]proximal, len(p.Flows))
			s.drifts = make([]float64, len(p.Flows))
			break
		}
	}
	return s
}

func (s *scaledFlows) newSums() *flowSums {
	links := s.all.linkBlocks.maxLength()
	return &flowSums{
		paths: make([]pathSum, s.all.flowBlocks.maxLength()),
		loads: make([]float64, links), reserved: make([]float64, links), drifts: make([]float64, links),
	}
}

func (s *scaledFlows) Answer(quotes []Quote, out []Demand) {
	for linkBlock := range s.all.linkBlocks.count() {
		from, to := s.all.linkBlocks.bounds(linkBlock)
		s.setPrices(linkBlock, quotes[from:to])
	}
	for flowBlock := range s.all.flowBlocks.count() {
		s.answerBlock(flowBlock, quotes, s.sums)
	}
	for linkBlock := range s.all.linkBlocks.count() {
		s.sumLoads(s.all, linkBlock, s.sums)
		from, to := s.all.linkBlocks.bounds(linkBlock)
		demand := out[from:to]
		for l := range demand {
			s.sums.initDemand(l, &demand[l])
		}
		s.addSlopes(linkBlock, demand)
	}
}

// setPrices takes in the quotes of a block's active links.
func (s *scaledFlows) setPrices(linkBlock int, quotes []Quote) {
	first, _ := s.all.linkBlocks.bounds(linkBlock)
	sqrtPrices := s.sqrtPrices[first:][:len(quotes)]
	for l, q := range quotes {
		if q.Price > maxPrice {
			q.Price = maxPrice
		}
		sqrtPrices[l] = math.Sqrt(q.Price)
	}
}

// answerBlock finds the answers of a block of flows. The quotes are those of all links.
func (s *scaledFlows) answerBlock(flowBlock int, quotes []Quote, sums *flowSums) {
	from, to := s.all.flowBlocks.bounds(flowBlock)
	paths := sums.paths[:to-from]
	clear(paths)
	for linkBlock := range s.all.linkBlocks.count() {
		first, _ := s.all.linkBlocks.bounds(linkBlock)
		entries, shares := s.active.tile(linkBlock, flowBlock)
		addPrices(entries, shares, s.sqrtPrices[first:], paths)
	}
	for k, path := range paths {
		i := from + k
		f, length := &s.flows[i], s.pathLength(i)
		var r response
		priceOffset := sqrtPriceOffset
		switch {
		case f.lo == f.hi || length == 0:
			f.answer = f.hi
			if s.proximals != nil {
				s.proximals[i] = proximal{}
			}
		case f.utility.family == quadratic:
			f.answer, r = s.proximals[i].answer(f, path.price, func() float64 { return s.imbalance(quotes, i) })
			if s.proximals[i].slopeFactor > 1 {
				priceOffset = driftingPriceOffset
			}
		default:
			f.answer, r = alphaFairAnswer(f, path.price)
		}
		// The constant makes θ equal on a path that has no price at all.
		offset := priceOffset*math.Sqrt(path.price) + math.Sqrt(minPrice)
		sum := path.sqrtPrices + length*offset
		s.rates[i] = f.answer
		t := &s.terms[i]
		t.slope, t.held, t.offset = truncate(r.slope*sum), truncate(r.held*sum), truncate(offset)
		if s.hasMinimums {
			s.mins[i] = f.lo
		}
		if s.proximals != nil {
			s.drifts[i] = s.proximals[i].drift
		}
	}
}

// imbalance is the most by which a flow's last answer would change if it were scaled
// to fill a link of its path that has a price or is overloaded.
func (s *scaledFlows) imbalance(quotes []Quote, flow int) float64 {
	links, _ := s.path(flow)
	var worst float64
	for _, l := range links {
		if q := quotes[l]; q.Price > 0 || q.Scale > 1 {
			worst = max(worst, math.Abs(q.Scale-1))
		}
	}
	return worst * (s.flows[flow].answer - s.flows[flow].lo)
}

// pathLength is Σ aₗ over a flow's path.
func (s *scaledFlows) pathLength(flow int) float64 {
	links, shares := s.path(flow)
	if shares == nil {
		return float64(len(links))
	}
	var sum float64
	for _, a := range shares {
		sum += a
	}
	return sum
}

// addPrices adds a tile's part of each path's sums.
//
//go:noinline
func addPrices(entries []entry, shares shares, sqrtPrices []float64, sums []pathSum) {
	for k, e := range entries {
		sqrtPrice, sum := sqrtPrices[e.link()], &sums[e.flow()]
		part := shares.at(k) * sqrtPrice
		sum.price += part * sqrtPrice
		sum.sqrtPrices += part
	}
}

// sumLoads sums the flows' rates, minimums and drifts on the links that a block
// has in m.
func (s *scaledFlows) sumLoads(m *blockedMatrix, linkBlock int, sums *flowSums) {
	m.multiply(linkBlock, s.rates, sums.loads)
	if s.hasMinimums {
		m.multiply(linkBlock, s.mins, sums.reserved)
	}
	if s.proximals != nil {
		m.multiply(linkBlock, s.drifts, sums.drifts)
	}
}

// addSlopes adds Slope and Held to the demand on a block's active links.
func (s *scaledFlows) addSlopes(linkBlock int, out []Demand) {
	firstLink, _ := s.all.linkBlocks.bounds(linkBlock)
	for flowBlock := range s.all.flowBlocks.count() {
		firstFlow, _ := s.all.flowBlocks.bounds(flowBlock)
		entries, shares := s.active.tile(linkBlock, flowBlock)
		addTerms(entries, shares, s.terms[firstFlow:], s.sqrtPrices[firstLink:], out)
	}
}

//go:noinline
func addTerms(entries []entry, shares shares, terms []slopeTerm, sqrtPrices []float64, out []Demand) {
	for k, e := range entries {
		t, d := &terms[e.flow()], &out[e.link()]
		part := shares.at(k) / (sqrtPrices[e.link()] + t.offset.float())
		d.Slope += part * t.slope.float()
		d.Held += part * t.held.float()
	}
}

// alphaFairAnswer answers for a log or α-fair utility: x = w p^(−1/α), s = x/(αp).
func alphaFairAnswer(f *flowState, p float64) (float64, response) {
	x := f.utility.demand(f.weight, p, f.lo, f.hi)
	// At a bound, this is the price at which the flow would leave it.
	breakpoint := p
	if x == f.lo || x == f.hi {
		breakpoint = f.utility.marginal(f.weight, x)
	}
	breakpoint = clamp(breakpoint, minPrice, maxPrice)
	if distance := math.Abs(p - breakpoint); distance > nearBound*breakpoint {
		return x, response{held: x / distance}
	}
	return x, response{slope: x / (f.utility.alpha() * breakpoint)}
}
