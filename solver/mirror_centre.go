package solver

import (
	"math"
	"math/rand/v2"
)

const (
	// fullLinkTolerance is the part of their sum by which a link that minimums
	// fill may exceed them. Cuts in proportion to a rate approach 0 only slowly.
	fullLinkTolerance = 1e-6
	// recomputeEpochs is how often the loads are summed afresh, against the
	// rounding that their updates gather.
	recomputeEpochs = 256

	noLink = -1
)

// Centre is the decision centre of [Mirror] (the paper's Algorithm 2 and section
// 5.2). It has no clock and does no I/O. A step is
//
//	order, _ := centre.Next()
//	reply := order.Reply(flows[order.Flow]) // wherever that flow is
//	centre.Apply(reply)
//
// If no link is overloaded, the order is a utility step for a random flow.
// Otherwise it is a constraint step for a random flow of the most overloaded
// link. See [Step] for their lengths.
//
// A step costs, on average, the flow's number of links times the logarithm of
// the network's. The centre evaluates utilities only when it is built. It is
// not safe for concurrent use.
type Centre struct {
	set   flowSet
	flows []centreFlow
	links []centreLink
	// overloads holds, for each link, its load beyond what is tolerated, or 0.
	overloads maxTree
	// activeFlows draws the flow of a utility step.
	activeFlows sampler
	random      *rand.Rand
	// fixed is nil for adaptive steps.
	fixed *fixedSteps

	// order awaits its reply if pending. It is a constraint step for violatedLink,
	// or a utility step if that is noLink.
	order        Order
	pending      bool
	violatedLink int
	// samplersStale says that the samplers do not yet follow a SetActive.
	samplersStale bool

	// epochs counts the passes of one utility step for each active flow.
	epochs int
	// stepSize is the θ of [Step], and pointWeight the weight of this epoch's
	// points in the averages.
	stepSize, pointWeight float64
	averages
}

// centreFlow is what the centre knows of a flow.
type centreFlow struct {
	// These are the Rate, Min and Bound of its last reply, kept while it is inactive.
	rate, lo, gradientBound float64
	// minStepScale stands in for a smaller rate in the length of an adaptive step.
	minStepScale float64
	inactive     bool
}

// centreLink is what the centre knows of a link.
type centreLink struct {
	capacity, load, reserved float64
	// flows holds those that are active.
	flows sampler
	// unitPrice is the πⱼ of [Step], for this pass over the flows.
	unitPrice float64
}

// NewCentre returns the centre for a whole network, with the options' Step,
// Epsilon and Seed. It starts strictly inside the constraints: each flow has its
// Min, and half of an even share of what the minimums leave. A fault in the
// problem is a [*FlowError] or a [*LinkError]; minimums that overload a link are
// not a fault here.
func NewCentre(p Problem, opts Options) (*Centre, error) {
	opts.Method = Mirror
	opts, err := opts.withDefaults(p)
	if err != nil {
		return nil, err
	}
	if err := p.validate(); err != nil {
		return nil, err
	}
	return newCentre(p, opts)
}

func newCentre(p Problem, opts Options) (*Centre, error) {
	n, m := len(p.Flows), len(p.Capacities)
	c := &Centre{
		set: newFlowSet(p), flows: make([]centreFlow, n), links: make([]centreLink, m),
		overloads: newMaxTree(m), averages: newAverages(n, m),
		random: rand.New(rand.NewPCG(opts.Seed, 0)),
	}
	if opts.Step != AdaptiveStep {
		var err error
		if c.fixed, err = newFixedSteps(&c.set, p.Capacities, opts); err != nil {
			return nil, err
		}
	}
	for l, b := range p.Capacities {
		c.links[l].capacity = b
	}
	for i := range c.flows {
		c.flows[i].lo = c.set.flows[i].lo
	}
	c.rebuildSamplers()
	for i := range c.flows {
		c.setInitialRate(i)
	}
	c.recomputeLoads()
	c.Restart()
	return c, nil
}

// setInitialRate gives a flow its min, and half of an even share of its tightest link.
func (c *Centre) setInitialRate(flow int) {
	spec, f := &c.set.flows[flow], &c.flows[flow]
	even := spec.hi - spec.lo
	links, shares := c.set.path(flow)
	for k, l := range links {
		link := &c.links[l]
		even = min(even, max(link.capacity-link.reserved, 0)/float64(len(link.flows.items))/shares.at(k))
	}
	f.rate = spec.lo + even/2
	f.gradientBound = gradientBound(spec.utility, spec.weight, f.rate)
	part := minAlphaFairScale
	if spec.utility.family == quadratic {
		part = minQuadraticScale
	}
	// The rate is 0 where minimums fill a link, and they may not stay.
	f.minStepScale = max(part*max(f.rate, fullLinkTolerance*spec.hi), minValue)
}

// Next returns the order for the next step, and the same one again until Apply
// has its reply or Restart withdraws it. It reports false if no flow is active.
func (c *Centre) Next() (Order, bool) {
	if c.samplersStale {
		c.rebuildSamplers()
	}
	if c.pending || len(c.activeFlows.items) == 0 {
		return c.order, c.pending
	}
	c.order = Order{Serial: c.order.Serial + 1}
	c.pending = true
	c.violatedLink = c.mostOverloaded()
	if c.violatedLink == noLink {
		c.order.Flow = c.activeFlows.draw(c.random, c.fixed != nil).flow
		c.order.Gain = clamp(c.gain(&c.flows[c.order.Flow]), 0, math.MaxFloat64)
	} else {
		link := &c.links[c.violatedLink]
		item := link.flows.draw(c.random, c.fixed != nil)
		c.order.Flow = item.flow
		c.order.Cut = clamp(c.cut(&c.flows[item.flow], link, item.share), 0, math.MaxFloat64)
	}
	c.order.Rate = c.flows[c.order.Flow].rate
	return c.order, true
}

// mostOverloaded returns noLink if all links fit. Before a pass over a link's
// flows it sums their load afresh, so that it never pursues mere rounding.
func (c *Centre) mostOverloaded() int {
	for {
		worst := c.overloads.largest()
		if worst.value == 0 {
			return noLink
		}
		link := &c.links[worst.index]
		if link.flows.drawn > 0 {
			return worst.index
		}
		c.recomputeLoad(worst.index)
		if c.overloads.largest().index == worst.index && c.overloads.largest().value > 0 {
			link.unitPrice = c.unitPrice(link)
			return worst.index
		}
	}
}

// Apply completes the step that awaits this reply. It ignores any other reply,
// such as a late or repeated one, and then reports false. Wild numbers in a reply
// can spoil the averages until the next restart, but they stay finite.
func (c *Centre) Apply(r Reply) bool {
	if !c.pending || r.Serial != c.order.Serial {
		return false
	}
	c.pending = false
	if c.violatedLink == noLink {
		// The point that is averaged is the one that was found to fit.
		c.totalWeight += c.pointWeight
	} else {
		link := &c.links[c.violatedLink]
		c.priceSums[c.violatedLink] += c.pointWeight * link.unitPrice * float64(len(c.activeFlows.items)) / float64(len(link.flows.items))
	}
	c.updateFlow(c.order.Flow, r)
	if c.violatedLink == noLink && c.activeFlows.drawn == 0 {
		c.endEpoch()
	}
	return true
}

// updateFlow applies a reply to a flow and to the links on its path.
func (c *Centre) updateFlow(flow int, r Reply) {
	f := &c.flows[flow]
	links, shares := c.set.path(flow)
	rate := clamp(r.Rate, 0, maxAnswer)
	for k, l := range links {
		rate = min(rate, demandCapFactor*c.links[l].capacity/shares.at(k))
	}
	lo := clamp(r.Min, 0, rate)
	c.accumulate(flow, f.rate)
	for k, l := range links {
		link := &c.links[l]
		link.load += shares.at(k) * (rate - f.rate)
		link.reserved += shares.at(k) * (lo - f.lo)
		c.updateOverload(int(l))
	}
	f.rate, f.lo, f.gradientBound = rate, lo, clamp(r.Bound, minPrice, maxPrice)
}

// updateOverload brings a link's entry in c.overloads up to date.
func (c *Centre) updateOverload(l int) {
	link := &c.links[l]
	tolerated := max(link.capacity, link.reserved*(1+fullLinkTolerance))
	if c.fixed != nil {
		tolerated += c.fixed.epsilon
	}
	c.overloads.set(l, max(link.load-tolerated, 0))
}

func (c *Centre) recomputeLoad(l int) {
	link := &c.links[l]
	link.load, link.reserved = 0, 0
	for _, item := range link.flows.items {
		f := &c.flows[item.flow]
		link.load += item.share * f.rate
		link.reserved += item.share * f.lo
	}
	c.updateOverload(l)
}

func (c *Centre) recomputeLoads() {
	for l := range c.links {
		c.recomputeLoad(l)
	}
}

// rebuildSamplers fills the samplers with the active flows.
func (c *Centre) rebuildSamplers() {
	c.samplersStale = false
	c.activeFlows = sampler{items: c.activeFlows.items[:0]}
	for l := range c.links {
		c.links[l].flows = sampler{items: c.links[l].flows.items[:0]}
	}
	for i := range c.flows {
		if c.flows[i].inactive {
			continue
		}
		c.activeFlows.items = append(c.activeFlows.items, flowShare{flow: i})
		links, shares := c.set.path(i)
		for k, l := range links {
			flows := &c.links[l].flows
			flows.items = append(flows.items, flowShare{i, shares.at(k)})
		}
	}
	c.recomputeLoads()
}

func (c *Centre) endEpoch() {
	c.epochs++
	if c.epochs%recomputeEpochs == 0 {
		c.recomputeLoads()
	}
	c.checkSettled()
	c.beginEpoch()
}

// SetCapacity changes a link's capacity. The steps follow at their present size,
// and the averages slowly, so call Restart after a change that matters.
func (c *Centre) SetCapacity(link int, capacity float64) {
	c.links[link].capacity = clamp(capacity, minValue, maxValue)
	c.updateOverload(link)
}

// SetRate moves a flow's current rate, within its bounds, so that a new centre can go on
// from where an earlier one was. Call Restart after it.
func (c *Centre) SetRate(flow int, rate float64) {
	f := &c.set.flows[flow]
	rate = clamp(rate, f.lo, f.hi)
	c.updateFlow(flow, Reply{Rate: rate, Min: c.flows[flow].lo, Bound: gradientBound(f.utility, f.weight, rate)})
	c.samplersStale = true // The loads must leave out a flow that is not active.
}

// SetActive takes a flow out of the problem, or puts it back at the rate that it
// had. An inactive flow gets no orders, loads no link and has a rate of 0. A
// change implies Restart.
func (c *Centre) SetActive(flow int, active bool) {
	if f := &c.flows[flow]; f.inactive == active {
		if !c.samplersStale {
			c.Restart()
		}
		f.inactive = !active
		c.samplersStale = true
	}
}

// Restart begins the averages and the schedule of steps again, from the current
// point, and withdraws any order that awaits its reply. Call it when the problem
// has changed, such as when a flow has new bounds.
func (c *Centre) Restart() {
	c.pending = false
	c.epochs = 0
	c.activeFlows.drawn = 0
	for l := range c.links {
		c.links[l].flows.drawn = 0
	}
	c.resetAverages()
	c.beginEpoch()
}
