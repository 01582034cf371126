package sim

import (
	"math"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/scheduler"
	"github.com/fairway-net/fairway/network"
)

// kernelScheduler does what HTB would with a link's classes.
type kernelScheduler struct {
	// flows have classes: with `schedule` all that may cross, and otherwise those that name the link's interface.
	flows []*catalog.Flow
	// places has where each of them is among the node's classes.
	places []int

	// rate is 0 until an agent has set it. classes follows flows.
	rate    network.Rate
	classes []scheduler.Class
	// limits has the bits that each flow may send in this step, by its position in the file.
	limits map[int]float64
}

func newKernelScheduler(c *catalog.Catalog, link *catalog.Link) kernelScheduler {
	k := kernelScheduler{limits: map[int]float64{}}
	for place, flow := range c.Schedulable(link) {
		if link.Schedule || flow.Interface == link.Interface {
			k.flows, k.places = append(k.flows, flow), append(k.places, place)
		}
	}
	return k
}

func (k *kernelScheduler) set(rate network.Rate, classes []scheduler.Class) {
	k.rate, k.classes = rate, k.classes[:0]
	for _, place := range k.places {
		k.classes = append(k.classes, classes[place])
	}
}

func (k *kernelScheduler) limit(flow int) float64 {
	if limit, queued := k.limits[flow]; queued {
		return limit
	}
	return math.Inf(1)
}

// divide sets the limits, given the bits that each flow would bring in this step.
func (k *kernelScheduler) divide(demand func(flow int) float64) {
	bits := func(r network.Rate) float64 { return float64(r) * step.Seconds() }
	entitled := func(c scheduler.Class, level float64) float64 {
		if c.Ceiling > 0 {
			return min(bits(c.Guarantee)+level*c.Quantum, bits(c.Ceiling))
		}
		return bits(c.Guarantee) + level*c.Quantum
	}
	demands := make([]float64, len(k.classes))
	for i := range demands {
		demands[i] = demand(k.flows[i].Position)
	}
	// Each pass lends what the last left to those that wanted more.
	level := 0.0
	for range len(k.classes) + 1 {
		spare, quanta := bits(k.rate), 0.0
		for i, c := range k.classes {
			sent := min(demands[i], entitled(c, level))
			spare -= sent
			if sent < demands[i] && (c.Ceiling == 0 || sent < bits(c.Ceiling)) {
				quanta += c.Quantum
			}
		}
		if spare < 1 {
			break
		}
		level += spare / max(quanta, 1)
	}
	for i, c := range k.classes {
		k.limits[k.flows[i].Position] = entitled(c, level)
	}
}
