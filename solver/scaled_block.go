package solver

import "math"

const (
	// A link with no price may be idle up to a Scale of maxIdleScale. It stays
	// active down to minActiveScale, so that small moves force no new partition.
	minActiveScale, maxIdleScale = 0.8, 0.9
	// safeGrowth is a growth of its flows' rates, in the part above their
	// minimums, that cannot fill an idle link: times maxIdleScale, it is under 1.
	safeGrowth = 1.1
	// minPricedFraction is the part of a block's priced links that must remain for
	// its partition to stand. A new one costs a pass over all the block's entries.
	minPricedFraction = 0.75
)

// blockStepper prices one block of a network's links.
//
// In a large network most links soon have no price and room to spare. Such an
// idle link adds nothing to a path's price, and its step does nothing. So the
// block keeps its other, active, links packed at the front, and steps those
// alone. It looks at the idle ones in a full round, which [scaledSolver] calls for
// before any of them can overload. The prices are exactly those that stepping
// every link would give.
type blockStepper struct {
	flows *scaledFlows
	index int
	// capacities and quotes are in the order of the problem.
	capacities []float64
	quotes     []Quote

	// links[i] is the state of the block's link order[i].
	order []uint16
	links scaledLinks
	// activeCapacities has an entry for each active link, in that order.
	activeCapacities []float64
	// priced counts the links that have a price, and peakPriced is its peak
	// since the last partition.
	priced, peakPriced int
	// lastRoundFull is whether the last round looked at the idle links too.
	lastRoundFull bool

	stats blockStats
}

// blockStats is the state of a block's links after a round.
type blockStats struct {
	residual float64
	// imbalance is Σ λ |b − load|, and capacityValue is Σ λb.
	imbalance, capacityValue float64
}

// workspace is one worker's scratch memory for a block of flows or of links.
type workspace struct {
	sums *flowSums
	// positions is the inverse of a block's order.
	positions []uint16
	// demand and quotes are for a block's active links.
	demand []Demand
	quotes []Quote
}

func newWorkspace(flows *scaledFlows) *workspace {
	links := flows.all.linkBlocks.maxLength()
	return &workspace{flows.newSums(), make([]uint16, links), make([]Demand, links), make([]Quote, links)}
}

// newBlockStepper starts a block with every link idle. The capacities and the
// quotes are those of the whole network.
func newBlockStepper(flows *scaledFlows, index int, capacities []float64, quotes []Quote) blockStepper {
	from, to := flows.all.linkBlocks.bounds(index)
	order := make([]uint16, to-from)
	for l := range order {
		order[l] = uint16(l)
	}
	return blockStepper{
		flows: flows, index: index, capacities: capacities[from:to], quotes: quotes[from:to],
		order: order, links: make(scaledLinks, to-from), activeCapacities: make([]float64, 0, to-from),
	}
}

// needsPartition reports whether the block would gain from a new partition.
func (b *blockStepper) needsPartition() bool {
	return float64(b.priced) < minPricedFraction*float64(b.peakPriced)
}

// stepAll is a full round: it looks at every link.
func (b *blockStepper) stepAll(w *workspace) {
	b.flows.sumLoads(b.flows.all, b.index, w.sums)
	nearlyFull, drift := b.quoteScales(w.sums)
	for _, l := range b.active() {
		nearlyFull -= oneIf(b.quotes[l].Scale > maxIdleScale)
	}
	if nearlyFull > 0 || b.needsPartition() {
		b.partition(w)
	}
	for i, l := range b.active() {
		w.sums.initDemand(int(l), &w.demand[i])
	}
	b.step(w)
	b.stats.residual = max(b.stats.residual, min(drift, 1))
	b.lastRoundFull = true
}

// stepActive is a round for when no flow has grown by more than safeGrowth since
// the last full one. The idle links quote the largest Scale that this allows them.
func (b *blockStepper) stepActive(w *workspace) {
	if b.lastRoundFull {
		for _, l := range b.order[len(b.active()):] {
			b.quotes[l].Scale *= safeGrowth
		}
		b.lastRoundFull = false
	}
	b.flows.sumLoads(b.flows.active, b.index, w.sums)
	for i := range b.active() {
		w.sums.initDemand(i, &w.demand[i])
	}
	b.step(w)
}

func (b *blockStepper) active() []uint16 { return b.order[:len(b.activeCapacities)] }

// step completes the demand on the active links, prices it and tells the flows.
func (b *blockStepper) step(w *workspace) {
	active, capacities := b.active(), b.activeCapacities
	demand, quotes := w.demand[:len(active)], w.quotes[:len(active)]
	b.flows.addSlopes(b.index, demand)
	residual := b.links[:len(active)].Step(demand, capacities, quotes)
	b.flows.setPrices(b.index, quotes)

	var priced int
	var imbalance, capacityValue float64
	for i, l := range active {
		q := quotes[i]
		b.quotes[l] = q
		priced += oneIf(q.Price > 0)
		imbalance += q.Price * math.Abs(capacities[i]-demand[i].Load)
		capacityValue += q.Price * capacities[i]
	}
	b.priced = priced
	b.peakPriced = max(priced, b.peakPriced)
	b.stats = blockStats{residual, imbalance, capacityValue}
}

// quoteScales gives every link its Scale. It returns the number of links that
// are too full to be idle, and the largest Drift over capacity.
func (b *blockStepper) quoteScales(sums *flowSums) (nearlyFull int, drift float64) {
	var d Demand
	quotes := b.quotes[:len(b.capacities)]
	for l, capacity := range b.capacities {
		sums.initDemand(l, &d)
		scale := fitScale(&d, capacity)
		quotes[l].Scale = scale
		nearlyFull += oneIf(scale > maxIdleScale)
		if d.Drift > drift*capacity {
			drift = d.Drift / capacity
		}
	}
	return nearlyFull, drift
}

// partition chooses the active links afresh, and renumbers them for the flows.
func (b *blockStepper) partition(w *workspace) {
	active := 0
	for i, l := range b.order {
		if q := b.quotes[l]; q.Price > 0 || q.Scale > minActiveScale {
			if i != active {
				b.order[active], b.order[i] = l, b.order[active]
				b.links[active], b.links[i] = b.links[i], b.links[active]
			}
			active++
		}
	}
	for i, l := range b.order {
		w.positions[l] = uint16(i)
	}
	b.activeCapacities = b.activeCapacities[:active]
	for i, l := range b.order[:active] {
		b.activeCapacities[i] = b.capacities[l]
		w.quotes[i].Price = b.quotes[l].Price
	}
	b.flows.active.copyActive(b.flows.all, b.index, w.positions, active)
	b.flows.setPrices(b.index, w.quotes[:active])
	b.peakPriced = b.priced
}
