package view

import (
	"context"
	"fmt"
	"slices"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// scenario is the live network as the solver's problem, in Mbit/s, for asking what
// one flow would get if something changed.
type scenario struct {
	file                  *network.File
	capacities, unmanaged []float64
	// flows has those that are sending, and first the one in question.
	flows []solver.Flow
	names []string
}

// scenario has the subject send all that it can, whatever it does now.
func (s *Snapshot) scenario(subject *flow) scenario {
	c := scenario{file: s.file}
	for i := range s.links {
		capacity, unmanaged := s.file.Links[i].Capacity, network.Rate(0)
		if l := &s.links[i]; l.presence == live {
			capacity, unmanaged = network.Rate(max(l.Capacity, 1)), network.Rate(l.Unmanaged)
		}
		c.capacities, c.unmanaged = append(c.capacities, model.Mbit(capacity)), append(c.unmanaged, model.Mbit(unmanaged))
	}
	c.flows, c.names = []solver.Flow{s.model(subject)}, []string{subject.Name}
	for i := range s.flows {
		f := &s.flows[i]
		// What a silent node's flows send is in the links' unmanaged load.
		if f == subject || f.presence != live || !f.sending() {
			continue
		}
		m := s.model(f)
		// A subject in fallback is asked about with the prices back, which frees the
		// others that fill their buckets too.
		freed := subject.inFallback() && f.Measured > 0.9*f.Rate
		if f.LimitedBy == rounds.ByDemand || f.inFallback() && !freed {
			if demand := model.Mbit(network.Rate(f.Measured)); m.Max == 0 || demand < m.Max {
				m.Min, m.Max = min(m.Min, demand), demand
			}
		}
		c.flows, c.names = append(c.flows, m), append(c.names, f.Name)
	}
	return c
}

// sending includes a flow that is held so low that a report can miss its packets.
func (f *flow) sending() bool {
	return f.Measured >= 1 || f.Matched && f.LimitedBy != rounds.ByDemand && f.LimitedBy != rounds.ByFallback
}

// model states a flow on the path that it takes now.
func (s *Snapshot) model(f *flow) solver.Flow {
	var path []int
	var shares []float64
	for _, name := range f.Path {
		if i, known := s.linkIndex[name]; known && f.share(name) > 1e-6 {
			path, shares = append(path, i), append(shares, f.share(name))
		}
	}
	m := model.Flow(f.spec, path)
	m.Shares = shares
	return m
}

// with gives a changed copy. Paths and shares are not for changing.
func (c scenario) with(change func(*scenario)) scenario {
	c.capacities, c.unmanaged, c.flows = slices.Clone(c.capacities), slices.Clone(c.unmanaged), slices.Clone(c.flows)
	change(&c)
	return c
}

// rate is what the flow in question gets, in bit/s.
func (c scenario) rate(ctx context.Context) (float64, error) {
	reserved := make([]float64, len(c.capacities))
	for _, f := range c.flows {
		for at, l := range f.Path {
			reserved[l] += f.Min * f.Shares[at]
		}
	}
	p := solver.Problem{Capacities: make([]float64, len(c.capacities)), Flows: c.flows}
	for l, capacity := range c.capacities {
		p.Capacities[l] = model.Mbit(estimate.Available(c.file, model.Rate(capacity), model.Rate(c.unmanaged[l]), model.Rate(reserved[l]), 0))
	}
	result, err := solver.Solve(ctx, p, solver.Options{})
	if err != nil {
		return 0, err
	}
	if result.Gap > 1e-4 {
		return 0, fmt.Errorf("the solver stopped at a gap of %.2g", result.Gap)
	}
	return float64(model.Rate(result.Rates[0])), nil
}
