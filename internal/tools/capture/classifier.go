package capture

import (
	"net/netip"
	"slices"

	"github.com/fairway-net/fairway/network"
)

// What takes a packet that no flow does.
const (
	unmatched = -1
	exempt    = -2
)

// Classifier gives packets to flows as an agent's eBPF program does. It must see
// them in order, since fragments follow their first.
type Classifier struct {
	flows  []network.Flow
	exempt []network.Match
	site   site
	parser parser
	// flowCache spares most packets a search through thousands of flows.
	flowCache recent[query, verdict]
}

// query is a packet on an interface of the site's node, which is empty if it is unknown.
type query struct {
	fields
	iface string
}

type verdict struct {
	flow int
	// uncertain says that it may be another, depending on the unknown interface.
	uncertain bool
}

// NewClassifier tries flows in order, on the packets that exempt does not match.
func NewClassifier(flows []network.Flow, exempt []network.Match) *Classifier {
	c := &Classifier{flows: flows, exempt: exempt}
	c.parser.fragments.size, c.flowCache.size = recentDatagrams, 1<<15
	return c
}

// Flow gives the index of the flow that takes a whole packet, or -1.
func (c *Classifier) Flow(link LinkType, packet []byte) int {
	f, ok := unwrap(record{link: link, data: packet, length: len(packet)})
	if !ok {
		return unmatched
	}
	_, v := c.classify(&f, "")
	return max(v.flow, unmatched)
}

func (c *Classifier) classify(f *frame, iface string) (fields, verdict) {
	k, ok := c.parser.parse(f)
	if !ok {
		return k, verdict{flow: exempt}
	}
	q := query{k, iface}
	v, known := c.flowCache.get(q)
	if !known {
		v.flow = c.search(&q)
		v.uncertain = iface == "" && v.flow >= 0 && c.dependsOnInterface(&k, v.flow)
		c.flowCache.put(q, v)
	}
	return k, v
}

func (c *Classifier) search(q *query) int {
	for i := range c.exempt {
		if q.fit(&c.exempt[i]) {
			return exempt
		}
	}
	for i := range c.flows {
		flow := &c.flows[i]
		elsewhere := q.iface != "" && c.site.confines(flow) && flow.Interface != q.iface
		if !elsewhere && flow.Match != nil && q.fit(flow.Match) {
			return i
		}
	}
	return unmatched
}

// dependsOnInterface reports whether the first flow that fits a packet would lose it
// on another interface: one that the file names, or one where a later flow takes it.
func (c *Classifier) dependsOnInterface(k *fields, first int) bool {
	taker := &c.flows[first]
	if !c.site.confines(taker) {
		return false
	}
	return len(c.site.named[taker.Node]) > 1 || slices.ContainsFunc(c.flows[first+1:], func(later network.Flow) bool {
		return (later.Node != taker.Node || later.Interface != taker.Interface) && later.Match != nil && k.fit(later.Match)
	})
}

func (k *fields) fit(m *network.Match) bool {
	return portFits(m.DstPorts, k.dstPort) && portFits(m.SrcPorts, k.srcPort) &&
		numberFits(m.Protocols, uint8(k.protocol)) && numberFits(m.DSCPs, k.dscp) &&
		addressFits(m.Dst, k.dst) && addressFits(m.Src, k.src)
}

func portFits(list []network.PortRange, port uint16) bool {
	return len(list) == 0 || slices.ContainsFunc(list, func(r network.PortRange) bool { return r.First <= port && port <= r.Last })
}

func numberFits(list []uint8, n uint8) bool { return len(list) == 0 || slices.Contains(list, n) }

func addressFits(list []netip.Prefix, a netip.Addr) bool {
	return len(list) == 0 || slices.ContainsFunc(list, func(p netip.Prefix) bool { return p.Contains(a) })
}
