package topology

import (
	"cmp"
	"iter"
	"math/rand/v2"
	"slices"

	"github.com/fairway-net/fairway/network"
)

type flow struct {
	pair
	// demand is zero for a flow between a pair of nodes that was only picked.
	demand network.Rate
	use    DemandUse
	path   []int
}

func (d *draft) addFlows(demands []demand, o Options) error {
	part := d.parts()
	if len(demands) == 0 || o.Demands == Ignored {
		d.pickPairs(part, len(demands) > 0, o)
		return d.route()
	}
	flows, err := d.mergeDemands(demands, part, cmp.Or(o.Demands, AsWeights))
	if err != nil {
		return err
	}
	if o.Demands == AsMaxima {
		d.notes.addf("Each demand is a flow from its source to its target, with the demand as its max.")
	} else {
		d.notes.addf("Each demand is a flow from its source to its target, with the demand in Mbit/s as its weight.")
	}
	d.flows, _ = sample(slices.Values(flows), cmp.Or(o.Pairs, len(flows)), o.Seed)
	if len(d.flows) < len(flows) {
		d.notes.addf("The flows are a sample of %d of the %d demands, with seed %d.", len(d.flows), len(flows), o.Seed)
	} else if o.Pairs > len(flows) {
		d.notes.addf("There are only %d demands, so --pairs takes them all.", len(flows))
	}
	return d.route()
}

func (d *draft) mergeDemands(demands []demand, part []int, use DemandUse) ([]flow, error) {
	var flows []flow
	var empty, unroutable, repeated []string
	position := map[pair]int{}
	for _, one := range demands {
		p, err := d.resolve("demand", one.ends)
		if err != nil {
			return nil, err
		}
		switch at, seen := position[p]; {
		case one.rate < network.Bit:
			empty = append(empty, d.flowName(p))
		case p.from == p.to || part[p.from] != part[p.to]:
			unroutable = append(unroutable, d.flowName(p))
		case seen:
			flows[at].demand += one.rate
			repeated = append(repeated, d.flowName(p))
		default:
			position[p] = len(flows)
			flows = append(flows, flow{pair: p, demand: one.rate, use: use})
		}
	}
	if len(flows) == 0 {
		return nil, faultf(demands[0].line, "every demand is zero or has no route; use --demands ignore for flows between pairs of nodes")
	}
	d.notes.addList("Demands of zero are left out", empty)
	d.notes.addList("Demands with no route between their ends are left out", unroutable)
	d.notes.addList("Repeated demands are added to the first of their pair", repeated)
	return flows, nil
}

func (d *draft) pickPairs(part []int, hasDemands bool, o Options) {
	connected := func(yield func(flow) bool) {
		for from := range part {
			for to := range part {
				if from != to && part[from] == part[to] && !yield(flow{pair: pair{from, to}}) {
					return
				}
			}
		}
	}
	var total int
	d.flows, total = sample(connected, cmp.Or(o.Pairs, DefaultPairs), o.Seed)
	reason := "The file has no demands"
	if hasDemands {
		reason = "The demands are ignored"
	}
	if len(d.flows) == total {
		d.notes.addf("%s, so each of the %d connected pairs of nodes has a flow of weight 1.", reason, total)
	} else {
		d.notes.addf("%s, so a sample of %d of the %d connected pairs of nodes, with seed %d, have a flow of weight 1.",
			reason, len(d.flows), total, o.Seed)
	}
}

// sample draws up to n flows evenly, keeps their order, and counts all there are.
func sample(flows iter.Seq[flow], n int, seed uint64) (drawn []flow, total int) {
	for range flows {
		total++
	}
	// Of math/rand, only the generator's own output is fixed across Go releases.
	random := rand.NewPCG(seed, 0)
	left := uint64(total)
	for f := range flows {
		if random.Uint64()%left < uint64(n-len(drawn)) {
			drawn = append(drawn, f)
		}
		left--
	}
	return drawn, total
}
