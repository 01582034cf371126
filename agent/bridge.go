package agent

import (
	"slices"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// plan pairs a catalog with the plan of package control, which goes by positions in the file.
type plan struct {
	*catalog.Catalog
	control *control.Plan
	traffic control.Traffic
}

func newPlan(file *network.File) (_ *plan, err error) {
	p := &plan{}
	if p.Catalog, err = catalog.New(file); err != nil {
		return nil, err
	}
	p.control, err = control.NewPlan(file, solver.Options{})
	return p, err
}

// convert reuses its result.
func (p *plan) convert(s *sample.Traffic) *control.Traffic {
	t := &p.traffic
	if t.Links == nil {
		t.Flows, t.Links = make([]control.FlowTraffic, len(s.Flows)), make([]control.LinkTraffic, len(s.Links))
	}
	t.Elapsed = s.Elapsed
	for i, flow := range s.Flows {
		t.Flows[i] = control.FlowTraffic(flow)
	}
	for i, link := range s.Links {
		bytes := t.Links[i].Flows[:0]
		if link.Counted {
			bytes = slices.Grow(bytes, len(p.Flows))[:len(p.Flows)]
			clear(bytes)
		}
		for _, crossing := range link.Flows {
			bytes[crossing.Flow.Position] = crossing.Bytes
		}
		t.Links[i] = control.LinkTraffic{Flows: bytes, Unmatched: link.Unmatched}
	}
	return t
}
