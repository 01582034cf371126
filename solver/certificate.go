package solver

import (
	"fmt"
	"math"
)

// Certify evaluates rates and prices that came from elsewhere, such as a live
// network. The result has copies of them, unchanged, with their Loads, Utility,
// Gap and Overload.
//
// The gap proves something only of rates that fit, so check Overload too. A rate
// of 0 is no error: if it makes the utility −Inf, the gap is the largest float64.
// A call costs about as much as a few rounds.
func Certify(p Problem, rates, prices []float64) (Result, error) {
	if err := p.validate(); err != nil {
		return Result{}, err
	}
	if len(rates) != len(p.Flows) || len(prices) != len(p.Capacities) {
		return Result{}, fmt.Errorf("there are %d rates and %d prices for %d flows and %d links",
			len(rates), len(prices), len(p.Flows), len(p.Capacities))
	}
	for i, x := range rates {
		if !finiteNonNegative(x) {
			return Result{}, &FlowError{i, fmt.Errorf("its rate is %g; it must be finite and not negative", x)}
		}
	}
	quotes := make([]Quote, len(prices))
	for l, price := range prices {
		quotes[l].Price = price
		if !finiteNonNegative(price) {
			return Result{}, &LinkError{l, fmt.Errorf("its price is %g; it must be finite and not negative", price)}
		}
	}
	// Minimums that overload a link still leave rates to evaluate.
	reserved, _ := reserve(p)
	set := newFlowSet(p)
	reserved.zeroStarvedFlows(p, &set)
	c := newCertifier(&set, p.Capacities, quotes, reserved, newWorkerPool(1))
	copy(c.rates, rates)
	c.addLoads()
	var r Result
	c.evaluate(&r)
	r.RawUtility = r.Utility
	r.Overload = overload(c.loads, p.Capacities)
	return r, nil
}

// certifier turns the state of a network after a round into a [Result].
type certifier struct {
	set        *flowSet
	capacities []float64
	quotes     []Quote
	reserved   reservation

	rates, prices, loads, rawLoads []float64
	// totals has an entry for each batch of flows.
	totals []totals

	pool                 *workerPool
	normaliseJob, sumJob func(worker, chunk int)
}

type totals struct {
	utility float64
	// flowGap is the flows' part of the gap, Σ [max { u(z) − pz } − (u(x) − px)],
	// and gapScale is what the gap is divided by, Σ x |u′(x)|.
	flowGap, gapScale float64
}

func newCertifier(set *flowSet, capacities []float64, quotes []Quote, reserved reservation, pool *workerPool) *certifier {
	flows, links := len(set.flows), len(capacities)
	c := &certifier{
		set: set, capacities: capacities, quotes: quotes, reserved: reserved,
		rates: make([]float64, flows), prices: make([]float64, links), loads: make([]float64, links),
		totals: make([]totals, chunkCount(flows, batchSize)),
		pool:   pool,
	}
	c.normaliseJob, c.sumJob = c.normalise, c.sumBatch
	return c
}

// certify fills in r with the rates and prices of the last round, and their gap.
func (c *certifier) certify(r *Result) {
	c.pool.run(len(c.totals), c.normaliseJob)
	for cut := machineEpsilon; !c.addLoads(); cut = min(2*cut, 1) {
		c.trimOverloads(cut)
	}
	c.evaluate(r)
}

// describeRaw fills in the fields of r about the answers before normalisation.
func (c *certifier) describeRaw(r *Result) {
	if c.rawLoads == nil {
		c.rawLoads = make([]float64, len(c.loads))
	}
	clear(c.rawLoads)
	r.RawUtility = 0
	for i := range c.set.flows {
		f := &c.set.flows[i]
		r.RawUtility += f.utility.value(f.weight, f.answer)
		links, shares := c.set.path(i)
		for k, l := range links {
			c.rawLoads[l] += shares.at(k) * f.answer
		}
	}
	r.Overload = overload(c.rawLoads, c.capacities)
}

// overload is ‖(loads − capacities)₊‖₂.
func overload(loads, capacities []float64) float64 {
	var sum float64
	for l, b := range capacities {
		if excess := loads[l] - b; excess > 0 {
			sum += excess * excess
		}
	}
	return math.Sqrt(sum)
}

// evaluate fills in r with the certifier's rates and loads, the quoted prices
// and their gap. The gap φ(λ) − U(x) is summed as
//
//	Σ over flows [max { u(z) − pz } − (u(x) − px)]  +  Σ over links λ (b − load).
//
// No term is negative, so it keeps its precision far below that of φ and U. The
// maximum is over the flow's bounds, cut off at demandCapFactor times its
// bottleneck. That excludes no feasible rate, and keeps φ finite for linear
// utilities.
func (c *certifier) evaluate(r *Result) {
	c.pool.run(len(c.totals), c.sumJob)

	var utility, gap, gapScale float64
	for _, t := range c.totals {
		utility += t.utility
		gap += t.flowGap
		gapScale += t.gapScale
	}
	for l, b := range c.capacities {
		c.prices[l] = c.quotes[l].Price
		gap += c.prices[l] * (b - c.loads[l])
	}
	r.Rates, r.Prices, r.Loads = c.rates, c.prices, c.loads
	r.Utility = utility
	switch {
	case gap <= 0:
		r.Gap = 0
	case finiteNonNegative(gap / gapScale):
		r.Gap = gap / gapScale
	default:
		r.Gap = math.MaxFloat64
	}
}

func (c *certifier) normalise(_, batch int) {
	from, to := chunkRange(batch, len(c.rates), batchSize)
	c.set.normalise(from, to, c.quotes, c.rates)
}

// addLoads computes the loads and reports whether they fit. It adds in the
// order of the flows, so that a caller who checks gets the same bits.
func (c *certifier) addLoads() bool {
	loads := c.loads
	clear(loads)
	for i, x := range c.rates {
		links, shares := c.set.path(i)
		for k, l := range links {
			// The conversion forbids a fused multiply-add.
			loads[l] += float64(shares.at(k) * x)
		}
	}
	for l, b := range c.capacities {
		if loads[l] > b {
			return false
		}
	}
	return true
}

// trimOverloads takes the fraction cut off each flow on a link that rounding overloads.
// A flow goes below its min only if the minimums themselves overload the link.
func (c *certifier) trimOverloads(cut float64) {
	for i, x := range c.rates {
		links, _ := c.set.path(i)
		for _, l := range links {
			if c.loads[l] <= c.capacities[l] {
				continue
			}
			trimmed := x * (1 - cut)
			if !c.reserved.overloads(l) {
				trimmed = max(trimmed, c.set.flows[i].lo)
			}
			c.rates[i] = min(c.rates[i], trimmed)
		}
	}
}

// sumBatch fills in the totals of one batch of flows.
func (c *certifier) sumBatch(_, batch int) {
	var t totals
	from, to := chunkRange(batch, len(c.rates), batchSize)
	for i := from; i < to; i++ {
		f, x := &c.set.flows[i], c.rates[i]
		u, w, p := f.utility, f.weight, c.set.PathPrice(c.quotes, i)
		best := u.demand(w, p, f.lo, f.hi)
		t.utility += u.value(w, x)
		t.flowGap += u.difference(w, x, best) - p*(best-x)
		if x > 0 {
			t.gapScale += x * math.Abs(u.marginal(w, x))
		}
	}
	c.totals[batch] = t
}
