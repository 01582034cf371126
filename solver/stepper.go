package solver

// Quote is what one link tells its flows in a round. The zero value means that
// no price is known: flows then treat the link as free.
type Quote struct {
	// Price is the link's λ.
	Price float64
	// Scale is the divisor that makes the answers which the link last saw fit
	// it exactly: (load − reserved) / (capacity − reserved). A link never
	// sends zero.
	Scale float64
}

// Demand is what flows tell one link in a round. Every field is a sum over
// flows, so a node sends one Demand to a link however many flows it has. The
// zero value means no flows.
type Demand struct {
	// Load is the sum of the rates that the flows ask for.
	Load float64
	// Reserved is the sum of their minimums, and is part of Load.
	Reserved float64
	// Slope is how fast Load falls as the link's price rises, allowing for the
	// other links of each flow moving their prices too.
	Slope float64
	// Held stands in for Slope for flows that are held at a bound. It sums
	// their rates, each over the change of price that would release it.
	Held float64
	// Drift is how far flows with linear or nearly linear utilities are from
	// settling. They can trade rate among themselves at a constant Load, so
	// the link could not otherwise tell that it is not at rest. Under [FGM] it
	// is how far the answers of all flows are from their averages.
	Drift float64
	// Average is the sum of the flows' averaged rates. Only [FGM] has it.
	Average float64
}

// Add returns the demand of the flows of both d and e.
func (d Demand) Add(e Demand) Demand {
	return Demand{
		Load:     d.Load + e.Load,
		Reserved: d.Reserved + e.Reserved,
		Slope:    d.Slope + e.Slope,
		Held:     d.Held + e.Held,
		Drift:    d.Drift + e.Drift,
		Average:  d.Average + e.Average,
	}
}

// FlowStepper is the half of a method that runs where flows are shaped. It is
// built from a [Problem] that holds one node's flows and the links they cross,
// and its slices and indices are that problem's. A round is
//
//	flows.Answer(quotes, demand)
//	links.Step(demand, capacities, quotes)
//	flows.Rates(quotes, rates)
//
// with the demand of all nodes added up between the first two calls. Steppers
// take any [Quote] or [Demand] whose fields are finite and not negative, so check
// that much of one that came over a network.
//
// A stepper is not safe for concurrent use. Only this package implements the
// interface, which may gain methods.
type FlowStepper interface {
	// Answer chooses each flow's rate at the quoted prices, and overwrites out
	// with the demand on each link. It may be called again in the same round,
	// and the later answer then replaces the earlier. Under [FGM], and for a
	// linear or quadratic utility, each call is also a small step, as in a round
	// with old quotes.
	Answer(quotes []Quote, out []Demand)

	// Rates overwrites out with each flow's last answer (under [FGM], the
	// average of its answers), divided, in the part above its min, by the
	// largest Scale on its path. The rates are always within their bounds. They
	// fit every link whose quote is the reply to that answer, unless the
	// minimums alone overload it. A flow that has had no quote on its path gets
	// its max or its narrowest link, whichever is less.
	Rates(quotes []Quote, out []float64)

	// SetBounds replaces a flow's Min and Max; as in [Flow], a maxRate of zero
	// means no limit. A minRate above maxRate is lowered to it. Under [FGM], a
	// max above the one that the constants were computed for calls for new ones.
	SetBounds(flow int, minRate, maxRate float64)

	// PathPrice is what a flow pays for one Mbit/s at the quoted prices.
	PathPrice(quotes []Quote, flow int) float64

	sealed()
}

// LinkStepper is the half of a method that runs where links are priced. It
// knows nothing of flows but their [Demand]. What [FlowStepper] says of rounds
// and of steppers holds for it too.
type LinkStepper interface {
	// Step takes each link's total demand in answer to its last quote, and its
	// capacity now, and overwrites out with the next quotes.
	//
	// The residual, from 0 to 1, says how far from rest the links were. It is
	// the largest relative difference between load and capacity on any link
	// that is overloaded or has a price, or the largest Drift over capacity if
	// that is more. Under [Scaled], a price that keeps moving one way counts a
	// little too. It is 0 at the optimum.
	Step(demand []Demand, capacities []float64, out []Quote) (residual float64)

	sealed()
}
