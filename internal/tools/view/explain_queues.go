package view

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/rounds"
)

// nearlyFull is the use from which a burst is likely to meet other flows' packets.
const nearlyFull = 0.8

// queues shows each place where the flow's packets can wait, in the order of its path.
func (e *explanation) queues() {
	f := e.flow
	e.heading("Queues")
	delay, drops, backlog := queueCells(f.liveness, f.Queue)
	rows := []row{{plain, []span{{text: "its bucket"}, {text: f.Node}, delay, drops, backlog}}}
	for _, l := range e.measuredLinks() {
		if e.scheduledElsewhere(l) {
			delay, drops, backlog = queueCells(l.liveness, l.Queue)
			rows = append(rows, row{plain, []span{{text: l.Name + ", all flows"}, {text: l.Node}, delay, drops, backlog}})
		}
		delay, drops, backlog = l.rootCells()
		rows = append(rows, row{trouble(max(delay.tone, drops.tone)), []span{{text: l.Name + ", root qdisc"}, {text: l.Node}, delay, drops, backlog}})
	}
	e.table([]column{
		{title: "WHERE"}, {title: "NODE", spare: 3}, {title: "QUEUE", figure: true}, {title: "DROPS/S", figure: true, spare: 1},
		{title: "BACKLOG", figure: true, spare: 2},
	}, rows)
	e.ownQueue()
	for _, l := range e.measuredLinks() {
		e.linkQueue(l)
	}
}

// measuredLinks are those of the path that have an interface.
func (e *explanation) measuredLinks() (found []*link) {
	for _, name := range e.flow.Path {
		if l := e.link(name); l.spec != nil && l.spec.Interface != "" {
			found = append(found, l)
		}
	}
	return found
}

func (e *explanation) scheduledElsewhere(l *link) bool {
	return l.presence == live && l.Scheduling == bus.ScheduleAll && l.Node != e.flow.Node
}

func (e *explanation) ownQueue() {
	f := e.flow
	switch {
	case f.Queue == nil:
		e.say(faint, "Its agent reports no queue: the flow has no bucket, or the agent's version does not report queues.")
	case f.QueueBytes > 0 || f.DropRate > 0:
		text := "A queue and drops in its own bucket are normal for a flow that sends all it can, and delay no other flow."
		if f.spec.QueueTime > 0 {
			text += " The file sets its queue to " + delayText(f.spec.QueueTime.Seconds()) + "."
		}
		e.say(plain, text)
	}
}

func (e *explanation) linkQueue(l *link) {
	if e.scheduledElsewhere(l) {
		waits := "can wait there too"
		if f := e.flow; (f.LimitedBy == l.Name || f.LimitedBy == rounds.ByDemand) && delayOf(f.Queue) <= delayOf(l.Queue) {
			waits = "waits mostly there and not on " + f.Node
		}
		e.say(plain, fmt.Sprintf("Node %s schedules %s, so the flow %s. The link's figures are for "+
			"all of its flows together, but each has a queue of its own.", l.Node, l.Name, waits))
	}
	if !l.congested() {
		return
	}
	fault := "has a standing queue"
	if !l.rootStanding() {
		fault = "drops packets"
	}
	text := fmt.Sprintf("The root qdisc of %s %s, which affects all traffic on the link, whatever its weight.", l.Name, fault)
	switch {
	case l.mostlyUnmanaged():
		text += " Unmanaged traffic takes " + rateText(l.Unmanaged) + " there: give it a flow."
	case !e.wouldSchedule(l):
		text += " Look for bursts of unmanaged traffic, and check that the link really carries " + rateText(l.Capacity) + "."
	}
	e.say(caution, text)
}

func (l *link) mostlyUnmanaged() bool { return l.Unmanaged > l.Capacity/2 }

// advice names the keys of the file that would help the flow, if any would.
func (e *explanation) advice() {
	var all []string
	for _, l := range e.measuredLinks() {
		if e.wouldSchedule(l) {
			all = append(all, e.scheduleAdvice(l))
		}
	}
	if text := e.rootQdiscAdvice(); text != "" {
		all = append(all, text)
	}
	if len(all) > 0 {
		e.heading("What would cut its delay and loss")
	}
	for _, text := range all {
		e.say(plain, text)
	}
}

// crossing lists the flows that have had traffic and cross a link.
func (s *Snapshot) crossing(l *link) (found []*flow) {
	for i := range s.flows {
		if f := &s.flows[i]; f.presence == live && f.Matched && f.share(l.Name) > 0 {
			found = append(found, f)
		}
	}
	return found
}

// wouldSchedule reports whether other nodes' flows cross a link without being queued
// there, and either congest it or have others to get in the way of. An agent that
// reports no queues does not know the key.
func (e *explanation) wouldSchedule(l *link) bool {
	if l.presence != live || l.Queue == nil || l.spec.Schedule || l.Scheduling == bus.ScheduleAll || l.mostlyUnmanaged() {
		return false
	}
	flows := e.crossing(l)
	return slices.ContainsFunc(flows, func(f *flow) bool { return f.Node != l.Node }) &&
		(l.congested() || len(flows) > 1 && l.used() > nearlyFull)
}

func (e *explanation) scheduleAdvice(l *link) string {
	text := fmt.Sprintf("Set \"schedule: true\" on link %s. Node %s only counts the other nodes' flows there, so their bursts "+
		"wait for new rates at the source and then share one queue with all traffic. Scheduled, each flow has its share at once.", l.Name, l.Node)
	if l.congested() {
		return text + " That also moves their queue out of the root qdisc."
	}
	return text + " That helps short transfers such as web replies; long ones gain nothing."
}

// rootQdiscAdvice is for a flow that loses packets on an IFB device. Statuses do not
// say where its senders run.
func (e *explanation) rootQdiscAdvice() string {
	f := e.flow
	var diverted, reasons []string
	for _, i := range e.node(f.Node).Interfaces {
		if i.Shaping == viaIFB && (f.spec.Interface == "" || f.spec.Interface == i.Name) {
			diverted = append(diverted, i.Name)
			if i.Reason != "" {
				reasons = append(reasons, notAsAsked(i)+".")
			}
		}
	}
	if dropsOf(f.Queue) <= 0 || len(diverted) == 0 {
		return ""
	}
	text := fmt.Sprintf("Its bucket is on an IFB device, which cannot hold back senders that run on %s itself: they lose packets instead. ", f.Node)
	if len(reasons) > 0 || e.file.ReplaceRootQdisc {
		return text + strings.Join(reasons, " ")
	}
	return text + fmt.Sprintf("If its senders run there, and interface %s has the kernel's default root qdisc, set \"root_qdisc: replace\". "+
		"Forwarded traffic gains nothing.", some(diverted))
}
