package estimate

import (
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/sample"
)

// Links has the estimates for all of a node's links, which count in the same periods.
type Links struct {
	// All follows [catalog.Catalog.LinksOf].
	All []*Link
	// Period is the number of the period being counted.
	Period  int
	elapsed time.Duration
}

// Configure takes up a plan. A link that keeps its name keeps its estimates, and stays the
// same *Link. A dry run is one in which nothing enforces the node's rates.
func (s *Links) Configure(plan *planner.Plan, node string, dryRun bool) {
	earlier := map[string]*Link{}
	for _, l := range s.All {
		earlier[l.Name] = l
	}
	s.All = nil
	for _, link := range plan.LinksOf(node) {
		l := earlier[link.Name]
		if l == nil {
			l = &Link{dryRun: dryRun, accountOf: map[string]*Account{}, Flows: FlowCounts{index: map[catalog.FlowID]int{}}}
		}
		l.configure(plan, link)
		s.All = append(s.All, l)
	}
}

// Add takes a sample.
func (s *Links) Add(traffic *sample.Traffic) {
	if s.PeriodComplete() {
		for _, l := range s.All {
			l.backlog.packetOfEach = l.Flows.packetOfEach()
			l.Flows.beginPeriod()
		}
		s.Period, s.elapsed = s.Period+1, 0
	}
	s.elapsed += traffic.Elapsed
	for i, l := range s.All {
		l.Flows.elapsed = s.elapsed
		l.add(&traffic.Links[i], traffic.Elapsed)
	}
}

// PeriodComplete reports whether the latest sample was the last of its period.
func (s *Links) PeriodComplete() bool { return s.elapsed >= Period }
