package scheduler

import (
	"math"
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/network"
)

// clearingPrice is the one at which a demand that falls with the price comes to the rate.
func clearingPrice(rate network.Rate, demand func(price float64) network.Rate) float64 {
	low, high := -690.0, 690.0 // Logarithms, of all that a float64 can hold.
	for range halvings {
		if middle := (low + high) / 2; demand(math.Exp(middle)) > rate {
			low = middle
		} else {
			high = middle
		}
	}
	return math.Exp(high)
}

func (m *member) wants(price float64) network.Rate {
	return min(model.Rate(m.model.Wants(price)), m.limit)
}

func (s *Scheduler) findLeastPrice() float64 {
	return clearingPrice(s.link.Usable, func(price float64) network.Rate {
		least := model.Unlimited
		for i := range s.members {
			unbounded := s.members[i].model
			unbounded.Min, unbounded.Max = 0, 0
			least = min(least, model.Rate(unbounded.Wants(price)))
		}
		return least
	})
}

// findGuarantees shares the rate out as if every flow with a class wanted all that its bucket allows,
// and gives the price at which it would.
func (s *Scheduler) findGuarantees(sources Sources) (price float64) {
	for i := range s.members {
		s.members[i].limit = sources.Ceiling(s.members[i].Flow)
	}
	price = clearingPrice(s.Rate, func(price float64) (sum network.Rate) {
		for i := range s.members {
			if m := &s.members[i]; !m.bypasses {
				sum += m.wants(price)
			}
		}
		return sum
	})
	for i := range s.members {
		m := &s.members[i]
		m.guarantee = min(m.wants(price), max(s.Rate, m.Min))
		// Turns are far apart on a slow link, and a bucket at its ceiling cannot make up for the wait.
		if m.guarantee < m.limit {
			m.guarantee = m.Min + guaranteedPart*(m.guarantee-m.Min)
		}
	}
	return price
}

// price shares the rate among the backlogged flows, beside what the others use.
func (s *Scheduler) price() (price float64, contended bool) {
	for _, m := range s.active {
		contended = contended || m.detector.isBacklogged() && !m.IsLinear()
	}
	if !contended {
		return 0, false
	}
	return clearingPrice(s.Rate, func(price float64) (sum network.Rate) {
		for _, m := range s.active {
			switch {
			case m.IsLinear(): // No price says how much it should have, so its source does.
				sum += m.usage
			case m.detector.isBacklogged():
				sum += m.wants(price)
			default:
				sum += min(m.usage, m.wants(price))
			}
		}
		return sum
	}), true
}

// findShares sets each member's, and gives the part of a share that the least quantum stands for.
// That leaves the backlogged flows their true ratios, and then as many others as it can.
func (s *Scheduler) findShares(price float64) (unit network.Rate) {
	// These are of what the flows would borrow: all, those that are backlogged, and what any must be able to.
	least, leastBacklogged, most, mostNeeded := model.Unlimited, model.Unlimited, network.Bit, network.Bit
	for i := range s.members {
		m := &s.members[i]
		// The source sees to the max. A share beyond the link still says how the flow ranks.
		unbounded := m.model
		unbounded.Max = 0
		m.share = min(model.Rate(unbounded.Wants(price)), farthestShare*s.link.Usable)
		if m.IsLinear() {
			m.share = s.link.Usable
		}
		if m.share < m.limit {
			m.guarantee = min(m.guarantee, m.Min+guaranteedPart*(m.share-m.Min))
		}
		borrowed := m.share - m.guarantee
		if !m.bypasses && borrowed > 0 {
			least, most = min(least, borrowed), max(most, borrowed)
		}
		needed := min(m.share, m.limit)
		if !m.detector.isBacklogged() {
			needed = min(needed, m.usage/keptPart)
		} else if m.guarantee < m.limit {
			leastBacklogged = min(leastBacklogged, borrowed)
		}
		mostNeeded = max(mostNeeded, needed-m.guarantee)
	}
	return max(min(max(least, most/widestRatio), leastBacklogged), mostNeeded/widestRatio)
}

// setClasses makes each flow's guarantee and quantum add up to its share, and reports whether any has changed.
func (s *Scheduler) setClasses(quoted float64, sources Sources, now time.Duration) (changed bool) {
	priceWithAll := s.findGuarantees(sources)
	price, contended := s.price()
	if !contended {
		price = priceWithAll
	} else if quoted > price/priceRange && quoted < price*priceRange {
		price = quoted
	}
	unit := s.findShares(max(price, s.leastPrice))
	turns := func(m *member) float64 { return float64(min(max((m.share-m.guarantee)/unit, 1), widestRatio)) }
	round := 0.0
	for _, m := range s.active {
		round += turns(m)
	}
	s.setScale(round)
	for i := range s.members {
		m := &s.members[i]
		if m.activeUntil == 0 && len(s.members) > fewFlows && !s.reset {
			m.class.Ceiling, changed = 0, changed || m.class.Ceiling != 0
			continue
		}
		class := Class{Guarantee: m.guarantee, Quantum: s.scale * turns(m), Usual: lightPart * s.link.Usable, RoundTrip: sources.RoundTrip(m.Node)}
		if m.detector.isBacklogged() {
			class.Usual = m.queue.usual(min(m.share, s.Rate), m.QueueTime > 0, now)
		}
		class.Paced = contended && !m.detector.isBacklogged() || len(s.members) > fewFlows && m.activeUntil == 0
		if contended && m.share < m.limit && m.usage >= takenPart*m.share && m.share-class.Guarantee < unit {
			// Its quantum is too large. A lower guarantee makes up for that, or else a ceiling.
			if m.Min+unit <= (1+tolerance)*m.share {
				class.Guarantee = max(m.share-unit, m.Min)
			} else {
				class.Ceiling = max(m.share, estimate.Trickle)
			}
		}
		if !m.detector.isBacklogged() || now < m.queue.deepUntil {
			class.RoundTrip = max(class.RoundTrip, estimate.LongTrip)
		}
		*m.class, changed = class, changed || class != *m.class
	}
	return changed
}

// setScale takes the sum of the active classes' quanta, in least ones. The scale stays until it is
// off by a factor of two, since a change is one to all their queues.
func (s *Scheduler) setScale(round float64) {
	want := max(float64(s.Rate)*roundTime.Seconds()/estimate.Frame/max(round, 1), 1)
	if s.scale > 2*want || s.scale < want/2 {
		s.scale = math.Floor(want)
	}
}
