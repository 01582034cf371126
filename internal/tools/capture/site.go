package capture

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/text/suggest"
	"github.com/fairway-net/fairway/network"
)

// Interfaces lists, for each node, the interfaces that its links and flows name.
func Interfaces(links []network.Link, flows []network.Flow) map[string][]string {
	named := map[string][]string{}
	add := func(node, iface string) {
		if iface != "" {
			named[node] = append(named[node], iface)
		}
	}
	for i := range links {
		add(links[i].Node, links[i].Interface)
	}
	for i := range flows {
		add(flows[i].Node, flows[i].Interface)
	}
	for node, names := range named {
		slices.Sort(names)
		named[node] = slices.Compact(names)
	}
	return named
}

// site is where a capture was taken. What is unknown is empty.
type site struct {
	node, iface string
	named       map[string][]string
}

// confines reports whether a flow takes only the packets of its own interface here,
// or may do so if the node is unknown.
func (s *site) confines(flow *network.Flow) bool {
	return flow.Interface != "" && (s.node == "" || flow.Node == s.node)
}

// interfaceOf gives a packet's interface, or nothing. A name in the capture counts
// only if the node has it, since writers also put "any" or a pipe's name there.
func (s *site) interfaceOf(r record) string {
	if s.iface == "" && s.node != "" && slices.Contains(s.named[s.node], r.iface) {
		return r.iface
	}
	return s.iface
}

// places gathers how a summary depends on where the capture was taken.
type places struct {
	// uncertain counts, by flow, the packets that another interface would take from it.
	uncertain map[int]uint64
	// first is the interface of the first packet, and several is set if another's differs.
	first   *recordedInterface
	several bool
}

type recordedInterface struct {
	name  string
	index uint32
}

func (p *places) observe(r record, f *frame, v verdict) {
	if p.first == nil {
		p.first, p.uncertain = &recordedInterface{r.iface, f.ifindex}, map[int]uint64{}
	}
	p.several = p.several || *p.first != recordedInterface{r.iface, f.ifindex}
	if v.uncertain {
		p.uncertain[v.flow]++
	}
}

func (p *places) notes(s *site, flows []network.Flow) (notes []string) {
	var takers []string
	var packets uint64
	for _, i := range slices.Sorted(maps.Keys(p.uncertain)) {
		takers = append(takers, fmt.Sprintf("%s (%s on %s)", flows[i].Name, flows[i].Interface, flows[i].Node))
		packets += p.uncertain[i]
	}
	if packets > 0 {
		notes = append(notes, fmt.Sprintf("The flow of some packets (%d) depends on where the capture was taken; say so with --node and --interface. "+
			"They are counted for %s, but on its own node a flow takes only what leaves by its interface.", packets, label.Some(takers, 4)))
	}
	if s.iface == "" {
		return notes
	}
	if known := s.named[s.node]; len(known) > 0 && !slices.Contains(known, s.iface) {
		notes = append(notes, fmt.Sprintf("The file names no interface %s on node %s, so that node's flows with an interface take nothing%s",
			label.Quote(s.iface), s.node, cmp.Or(suggest.Hint(s.iface, known), ".")))
	}
	if p.several {
		notes = append(notes, fmt.Sprintf("The capture has packets of several interfaces, and all are taken as leaving by %s.", label.Quote(s.iface)))
	}
	return notes
}
