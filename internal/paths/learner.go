package paths

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

// Learner compares what links have seen of the node's flows with what those sent. It
// revises learned paths, and checks declared ones.
type Learner struct {
	table *Table
	// usage is what leaves a flow's bucket, or nil if it is not one of the node's.
	usage     func(catalog.FlowID) *estimate.RateMeter
	conflicts map[catalog.FlowID]conflict
	missedBy  map[catalog.FlowID][]string
}

// conflict is how the traffic contradicts a declared path.
type conflict struct {
	link    string
	crosses bool
	until   time.Duration
}

// NewLearner must be configured after each reload.
func NewLearner(table *Table, usage func(catalog.FlowID) *estimate.RateMeter) *Learner {
	return &Learner{table: table, usage: usage, conflicts: map[catalog.FlowID]conflict{}, missedBy: map[catalog.FlowID][]string{}}
}

// Configure takes up the table's version of the file. A link goes on missing a flow until it says otherwise.
func (l *Learner) Configure() {
	clear(l.conflicts)
	maps.DeleteFunc(l.missedBy, func(id catalog.FlowID, _ []string) bool {
		flow := l.table.routing.Flow(id)
		return flow == nil || flow.LearnsPath()
	})
}

// Receive takes a link owner's observations, and returns the flows whose routes it has
// changed in the table.
func (l *Learner) Receive(from string, observations []wire.LinkObservation, now time.Duration) []*catalog.Flow {
	routing, routes := l.table.routing, map[catalog.FlowID]catalog.Route{}
	for _, observed := range observations {
		link := routing.Link(observed.Link)
		if link == nil || link.Node != from || link.IsBudget() {
			continue
		}
		for _, o := range observed.Flows {
			flow, usage := routing.Flow(o.Flow), l.usage(o.Flow)
			switch {
			case usage == nil:
			case flow.LearnsPath():
				route, revised := routes[flow.ID]
				if !revised {
					route = routing.Route(flow)
				}
				was := route.ShareOn(link)
				if share := reviseShare(was, usage, o, observed.WholePeriod); share != was {
					routes[flow.ID] = route.With(link, share)
				}
			case observed.WholePeriod:
				l.checkDeclared(flow, usage, link, o, now)
			}
		}
	}
	return l.table.set(routes)
}

// sentEnough reports whether a flow sent so much, so well within a period, that a link
// which saw none of it is not on its path.
func sentEnough(usage *estimate.RateMeter) bool {
	sinceStart, _ := usage.Recent(periodStart)
	sinceEnd, _ := usage.Recent(periodEnd)
	return sinceStart-sinceEnd >= estimate.Frame
}

// reviseShare gives the share of a flow that crosses a link, after an observation.
func reviseShare(was float64, usage *estimate.RateMeter, o wire.FlowObservation, wholePeriod bool) float64 {
	bits, sent := usage.Recent(estimate.Period)
	switch {
	case o.Absent && sentEnough(usage):
		return 0
	case o.Absent, wholePeriod && usage.Rate() == 0:
		return was
	case o.Rate == 0, usage.Span() < steadyFor, bits < leastToDivide:
		if was == 0 {
			return 1 // Until the share can be measured, assume the worst.
		}
		return was
	}
	share := float64(o.Rate) / float64(sent)
	change := math.Abs(share - was)
	switch {
	case share >= wholeShare:
		return 1
	case was == 1 && share >= wholeShare-math.Sqrt(estimate.Frame/bits):
		return 1 // Among few packets, those at the two ends of the period weigh much.
	case share < leastShare:
		return 0
	case change < ignoredChange*was:
		return was
	case change < smoothedChange*was:
		return (share + was) / 2
	}
	return share
}

func (l *Learner) checkDeclared(flow *catalog.Flow, usage *estimate.RateMeter, link *catalog.Link, o wire.FlowObservation, now time.Duration) {
	declared, sent := slices.Contains(flow.Path, link.Position), usage.Rate()
	switch missed := slices.Contains(l.missedBy[flow.ID], link.Name); {
	case !missed && declared && o.Absent && sentEnough(usage):
		l.missedBy[flow.ID] = append(l.missedBy[flow.ID], link.Name)
	case missed && !o.Absent:
		l.missedBy[flow.ID] = slices.DeleteFunc(slices.Clone(l.missedBy[flow.ID]), func(name string) bool { return name == link.Name })
	}
	switch {
	case declared && o.Absent && sentEnough(usage), !declared && sent > 0 && network.Rate(o.Rate) > offPathShare*sent:
		l.conflicts[flow.ID] = conflict{link: link.Name, crosses: !declared, until: now + conflictLasts}
	case declared != o.Absent && l.conflicts[flow.ID].link == link.Name:
		delete(l.conflicts, flow.ID)
	}
}

// MissedBy names the links on a flow's declared path that did not see what it last sent.
func (l *Learner) MissedBy(id catalog.FlowID) []string { return l.missedBy[id] }

// Conflict says how a flow's traffic contradicts its declared path, or is empty. A link does
// not keep saying that a flow is absent, so that holds for as long as the flow sends.
func (l *Learner) Conflict(id catalog.FlowID, now time.Duration) string {
	c, found := l.conflicts[id]
	switch {
	case found && c.crosses && now < c.until:
		return fmt.Sprintf("crosses link %s, which is not on its path", c.link)
	case found && !c.crosses && (now < c.until || l.usage(id).Rate() > 0):
		return fmt.Sprintf("does not cross link %s, which is on its path", c.link)
	}
	return ""
}
