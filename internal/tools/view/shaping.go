package view

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fairway-net/fairway/bus"
)

// viaIFB is the way of shaping in which packets lose their socket.
const viaIFB = "ifb"

// shaping lists a node's interfaces, each with the way that it is shaped.
func (n *node) shaping() span {
	if len(n.Interfaces) == 0 {
		return unknown
	}
	parts := make([]string, len(n.Interfaces))
	for at, i := range n.Interfaces {
		parts[at] = i.Name + " " + i.Shaping
	}
	return span{text: strings.Join(parts, ", ")}
}

func notAsAsked(i bus.InterfaceStatus) string {
	return fmt.Sprintf("In spite of \"root_qdisc: replace\", %s is shaped through IFB because %s", i.Name, i.Reason)
}

// notes say what the tables cannot, and is no fault. Interfaces that keep their root
// qdisc for one reason share a note.
func (s *Snapshot) notes() (all []string) {
	if slices.ContainsFunc(s.flows, func(f flow) bool { return f.borrows() }) {
		all = append(all, borrowingLegend)
	}
	schedulesAll := func(l *link) bool { return l.presence == live && l.Scheduling == bus.ScheduleAll }
	if scheduled := names(s.links, schedulesAll, func(l *link) string { return l.Name }); len(scheduled) > 0 {
		all = append(all, "A flow's QUEUE is on its own node. Other nodes' flows also wait at: "+some(scheduled)+".")
	}
	var reasons []string
	places := map[string][]string{}
	for at := range s.nodes {
		n := &s.nodes[at]
		for _, i := range n.Interfaces {
			if n.presence != live || i.Reason == "" {
				continue
			}
			if places[i.Reason] == nil {
				reasons = append(reasons, i.Reason)
			}
			places[i.Reason] = append(places[i.Reason], i.Name+" on "+n.Name)
		}
	}
	for _, reason := range reasons {
		all = append(all, fmt.Sprintf("Shaped through IFB in spite of \"root_qdisc: replace\", because %s: %s.", reason, some(places[reason])))
	}
	return all
}

func (s *Snapshot) noteLines(width int) (lines []line) {
	for _, note := range s.notes() {
		lines = append(lines, wrap("", span{text: note}, width)...)
	}
	return lines
}
