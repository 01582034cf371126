package solver

import "math"

const (
	// The averages are first checked for settling after firstCheck epochs, and
	// then whenever the epochs have grown by half: an average moves ever more
	// slowly, so a fixed interval would make any run seem settled.
	firstCheck = 128
	// settledChange is the relative change in an averaged rate, from one check
	// to the next, below which it has settled.
	settledChange = 0.005
)

// averages holds the sums behind a [Centre]'s rates and prices. A flow's sum is
// brought up to date only when its rate changes.
type averages struct {
	// totalWeight is the weight of all utility steps: |I| if the weights are equal.
	totalWeight float64
	// sums[i] is flow i's weighted rate, summed until totalWeight was summedUntil[i].
	sums, summedUntil []float64
	// priceSums[j] is link j's price times totalWeight.
	priceSums []float64
	// previousPrices holds the prices from before the last restart.
	previousPrices []float64

	// checkedRates holds the averaged rates at the last check.
	checkedRates []float64
	nextCheck    int
	settled      bool
}

func newAverages(flows, links int) averages {
	return averages{
		sums: make([]float64, flows), summedUntil: make([]float64, flows), checkedRates: make([]float64, flows),
		priceSums: make([]float64, links), previousPrices: make([]float64, links),
	}
}

// accumulate adds the rate that a flow has had since its sum was last updated.
func (a *averages) accumulate(flow int, rate float64) {
	a.sums[flow] += rate * (a.totalWeight - a.summedUntil[flow])
	a.summedUntil[flow] = a.totalWeight
}

func (a *averages) price(link int) float64 {
	if a.totalWeight == 0 {
		return a.previousPrices[link]
	}
	return clamp(a.priceSums[link]/a.totalWeight, 0, maxPrice)
}

func (a *averages) resetAverages() {
	for l := range a.previousPrices {
		a.previousPrices[l] = a.price(l)
	}
	clear(a.sums)
	clear(a.summedUntil)
	clear(a.priceSums)
	a.totalWeight = 0
	a.nextCheck = firstCheck
	a.settled = false
}

// Rate is a flow's rate averaged over the points at which utility steps were
// taken, the x̂ of Algorithm 2, or its current rate before the first of them.
// These rates can miss a capacity either way; [NewMirrorFlows] makes them fit.
func (c *Centre) Rate(flow int) float64 {
	f := &c.flows[flow]
	switch {
	case f.inactive:
		return 0
	case c.totalWeight == 0:
		return f.rate
	}
	return (c.sums[flow] + f.rate*(c.totalWeight-c.summedUntil[flow])) / c.totalWeight
}

// Price is the estimate of a link's price from Theorem 5.1: the constraint steps
// that the link has caused over the utility steps, each counted by its length.
// For [FixedStep] and [ProvenStep] that is
//
//	λ̂ⱼ = M_U² / max ‖Cⱼ‖² · |{t ∈ J : jₜ = j}| / |I|.
//
// From a restart until the first utility step, it is the price from before.
func (c *Centre) Price(link int) float64 { return c.price(link) }

// Settled reports whether more steps would change little: at the last check, no
// averaged rate had moved by 0.5% during the latest third of the run. It is
// false from a restart until then, and true if no flow is active.
func (c *Centre) Settled() bool {
	if c.samplersStale {
		c.rebuildSamplers()
	}
	return c.settled || len(c.activeFlows.items) == 0
}

// checkSettled decides, when it is time, whether the averages have settled.
func (c *Centre) checkSettled() {
	if c.epochs < c.nextCheck {
		return
	}
	c.settled = c.epochs > firstCheck
	for i, before := range c.checkedRates {
		x := c.Rate(i)
		if math.Abs(x-before) > settledChange*max(x, c.flows[i].minStepScale) {
			c.settled = false
		}
		c.checkedRates[i] = x
	}
	c.nextCheck += c.nextCheck / 2
}
