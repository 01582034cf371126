package paths

import (
	"maps"
	"math"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/wire"
)

// Observer tells other nodes what this node's links have carried of their flows.
type Observer struct {
	endpoint  *peers.Endpoint
	table     *Table
	estimates *estimate.Links
	links     []*observedLink
	// These are the lists of the message being made.
	linkList []wire.LinkObservation
	flowList []wire.FlowObservation
}

type observedLink struct {
	*estimate.Link
	// flows has those that are not quiet.
	flows map[catalog.FlowID]reporting
	// watchAll is the number of periods for which every flow is still watched.
	watchAll int
	// nextSpotCheck is the place among each node's flows at which its next one begins.
	nextSpotCheck map[string]int
}

// reportState says why a link owes a flow's node a report, if it does.
type reportState uint8

const (
	quiet reportState = iota
	watched
	missing
)

// reporting is what a link remembers of its reports on one flow. The zero value is quiet.
type reporting struct {
	// watchLeft is the number of periods for which the flow is still watched.
	watchLeft uint8
	// lastAbsent says that the last report was of its absence.
	lastAbsent bool
}

func (r reporting) state() reportState {
	switch {
	case r.watchLeft > 0:
		return watched
	case r.lastAbsent:
		return missing
	}
	return quiet
}

// NewObserver must be configured before use.
func NewObserver(endpoint *peers.Endpoint, table *Table, estimates *estimate.Links) *Observer {
	return &Observer{endpoint: endpoint, table: table, estimates: estimates}
}

// Configure follows the estimates' links. Any path may be new, so all are watched.
func (o *Observer) Configure() {
	o.links = nil
	for _, l := range o.estimates.All {
		o.links = append(o.links, &observedLink{
			Link: l, flows: map[catalog.FlowID]reporting{}, watchAll: watchPeriods, nextSpotCheck: map[string]int{},
		})
	}
}

// Watch has the links report for a while on a flow whose route has changed. One that is not
// on the route would do so anyway, if it saw the flow.
func (o *Observer) Watch(flow *catalog.Flow) {
	route := o.table.routing.Route(flow)
	for _, l := range o.links {
		if route.ShareOn(l.Link.Link) > 0 {
			l.watch(flow.ID)
		}
	}
}

func (l *observedLink) watch(id catalog.FlowID) {
	l.flows[id] = reporting{watchPeriods, l.flows[id].lastAbsent}
}

// Send follows each sample. It tells a node at once of a flow that appears off its known
// path, and of the rest at the end of a period.
func (o *Observer) Send(now time.Duration) {
	if !o.estimates.PeriodComplete() {
		if o.anyUnexpected() {
			o.post(false, o.appendUnexpected)
		}
		return
	}
	for _, l := range o.links {
		for count := range l.Flows.All() {
			if count.Stopped() {
				l.watch(count.ID)
			}
		}
	}
	o.post(true, func(l *observedLink, node string) { o.appendDue(l, node, now) })
	for _, l := range o.links {
		if l.Counted {
			l.endPeriod()
		}
	}
}

func (l *observedLink) endPeriod() {
	l.watchAll = max(l.watchAll-1, 0)
	for id, r := range l.flows {
		if r.state() == watched {
			l.flows[id] = reporting{r.watchLeft - 1, r.lastAbsent}
		}
	}
	maps.DeleteFunc(l.flows, func(_ catalog.FlowID, r reporting) bool { return r.state() == quiet })
}

// post sends each node what list appends to flowList, for each link.
func (o *Observer) post(wholePeriod bool, list func(l *observedLink, node string)) {
	for _, node := range o.table.routing.NodesWithFlows() {
		for _, l := range o.links {
			first := len(o.flowList)
			if l.Counted {
				list(l, node)
			}
			if len(o.flowList) > first {
				o.linkList = append(o.linkList, wire.LinkObservation{Link: l.Name, WholePeriod: wholePeriod, Flows: o.flowList[first:]})
			}
			if len(o.flowList)+observationsPerLink*len(o.linkList) >= mostObservations {
				o.flush(node)
			}
		}
		o.flush(node)
	}
}

func (o *Observer) flush(node string) {
	if len(o.linkList) > 0 {
		o.endpoint.Post(node, wire.Message{Kind: wire.Observations, Observations: o.linkList})
	}
	o.linkList, o.flowList = o.linkList[:0], o.flowList[:0]
}

// isUnexpected reports whether a flow's node may not know that the flow crosses the link.
func (o *Observer) isUnexpected(l *observedLink, flow *catalog.Flow) bool {
	return flow.LearnsPath() && (o.table.routing.Route(flow).ShareOn(l.Link.Link) == 0 || !l.Account(flow.Node).Reported())
}

func (o *Observer) anyUnexpected() bool {
	for _, l := range o.links {
		for _, flow := range l.Flows.Arrivals() {
			if o.isUnexpected(l, flow) {
				return true
			}
		}
	}
	return false
}

func (o *Observer) appendUnexpected(l *observedLink, node string) {
	for _, flow := range l.Flows.Arrivals() {
		if flow.Node == node && o.isUnexpected(l, flow) {
			o.flowList = append(o.flowList, wire.FlowObservation{Flow: flow.ID})
		}
	}
}

// appendDue appends what a node should hear at the end of a period, of its flows that
// cross the link or are thought to.
func (o *Observer) appendDue(l *observedLink, node string, now time.Duration) {
	account, flows, period := l.Account(node), o.table.routing.FlowsOf(node), o.estimates.Period
	all := l.watchAll > 0 || !account.Reported() || l.mayBeWrong(account, now)
	spotChecks, start := 0, 0
	if account.Reported() && period%spotCheckEvery == 0 {
		spotChecks, start = spotCheckFlows, l.nextSpotCheck[node]
	}
	for n := range flows {
		at := (start + n) % len(flows)
		flow := flows[at]
		inTurn := flow.LearnsPath() || period%declaredEvery == 0
		if !inTurn && spotChecks == 0 {
			continue
		}
		count, share := l.Flows.Of(flow.ID), o.table.routing.Route(flow).ShareOn(l.Link.Link)
		seen := count.Presence() == estimate.Arrived || count.Presence() == estimate.Present
		if !seen && (share == 0 || !account.Reported()) {
			continue
		}
		r := l.flows[flow.ID]
		switch {
		case spotChecks > 0:
			spotChecks, l.nextSpotCheck[node] = spotChecks-1, at+1
		case all, share < 1, r.state() == watched, r.state() == missing && seen:
		default:
			continue
		}
		if r.lastAbsent == seen {
			l.flows[flow.ID] = reporting{r.watchLeft, !seen}
		}
		o.flowList = append(o.flowList, wire.FlowObservation{Flow: flow.ID, Absent: !seen, Rate: uint64(l.Flows.Rate(count))})
	}
}

// mayBeWrong reports whether a live node may be wrong about its paths: it is new here,
// or the link does not carry what it says that it sends.
func (l *observedLink) mayBeWrong(account *estimate.Account, now time.Duration) bool {
	measured, sent := account.Rates()
	return now < account.Since()+watchPeriods*estimate.Period ||
		math.Abs(float64(measured-sent)) > float64((1-wholeShare)*sent+estimate.LargeDrift*l.Capacity)
}
