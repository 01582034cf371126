package view

import (
	"fmt"
	"strings"
	"time"
)

// warnings say what needs attention, the gravest first. Entries that share a
// fault share a warning, so that there are few however large the network is.
func (s *Snapshot) warnings() []span {
	var all []span
	add := func(t tone, what string, names []string) {
		if len(names) > namesShown { // A narrow screen cuts the list before its "and more".
			what = fmt.Sprint(len(names), " ", what)
		}
		if len(names) > 0 {
			all = append(all, span{what + ": " + some(names), t})
		}
	}
	nodes := func(has func(*node) bool) []string {
		return names(s.nodes, has, func(n *node) string { return n.Name })
	}
	flows := func(has func(*flow) bool) []string {
		return names(s.flows, has, func(f *flow) string { return f.Name })
	}
	links := func(has func(*link) bool) []string {
		return names(s.links, has, func(l *link) string { return l.Name })
	}

	if quiet := s.now.Sub(s.lastHeard); s.Heard() && quiet > SilentAfter {
		all = append(all, span{fmt.Sprintf("nothing heard for %s: NATS is out of reach, or every agent is down", quiet.Round(time.Second)), alarm})
	}
	add(alarm, "silent nodes", nodes(func(n *node) bool { return n.presence == silent }))
	add(alarm, "stopped nodes", nodes(func(n *node) bool { return n.presence == stopped }))
	all = append(all, s.problems()...)
	add(alarm, "flows in fallback, for want of a price or a path", flows((*flow).inFallback))
	add(alarm, "flows that their nodes do not report", flows(func(f *flow) bool { return f.presence == unreported }))
	add(alarm, "links that their nodes do not report", links(func(l *link) bool { return l.presence == unreported }))
	add(caution, "nodes with another network file than this one ("+s.digest+")", nodes(s.differs))
	add(caution, "among those reported, but not in this network file", s.unknownNames)
	add(caution, "nodes in a dry run, which shape nothing", nodes(func(n *node) bool { return n.presence == live && n.DryRun }))
	add(caution, "overloaded links", links(func(l *link) bool { return l.presence == live && l.used() > overload }))
	add(caution, "links with a standing queue in their root qdisc, which delays all traffic", links((*link).rootStanding))
	add(caution, "links whose root qdisc drops packets", links((*link).rootDropping))
	add(caution, "flows whose traffic contradicts their path", flows(func(f *flow) bool { return f.presence == live && f.PathConflict != "" }))
	add(caution, "flows that never matched a packet", flows(func(f *flow) bool { return f.presence == live && !f.Matched }))
	return all
}

// problems gives each problem once, since one fault often degrades many nodes.
func (s *Snapshot) problems() (all []span) {
	var order []string
	nodesWith := map[string][]string{}
	for i := range s.nodes {
		n := &s.nodes[i]
		if !n.degraded() {
			continue
		}
		problems := n.Problems
		if len(problems) == 0 {
			problems = []string{"the state is " + n.State}
		}
		for _, p := range problems {
			if nodesWith[p] == nil {
				order = append(order, p)
			}
			nodesWith[p] = append(nodesWith[p], n.Name)
		}
	}
	for _, p := range order {
		all = append(all, span{some(nodesWith[p]) + " degraded: " + strings.TrimSpace(p), alarm})
	}
	return all
}

func names[T flow | link | node](entries []T, has func(*T) bool, name func(*T) string) (found []string) {
	for i := range entries {
		if has(&entries[i]) {
			found = append(found, name(&entries[i]))
		}
	}
	return found
}

func (s *Snapshot) warningLines(width int) (lines []line) {
	for _, w := range s.warnings() {
		lines = append(lines, wrap("! ", w, width)...)
	}
	return lines
}

// Warnings counts the things that need attention.
func (s *Snapshot) Warnings() int { return len(s.warnings()) }

// WriteWarnings prints them, and nothing if there are none.
func (s *Snapshot) WriteWarnings(out Output) error { return out.print(s.warningLines(out.Width)) }
