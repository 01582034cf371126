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
	parser parser
	// flowCache spares most packets a search through thousands of flows.
	flowCache recent[fields, int]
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
	_, flow := c.classify(&f)
	return max(flow, unmatched)
}

func (c *Classifier) classify(f *frame) (fields, int) {
	k, ok := c.parser.parse(f)
	if !ok {
		return k, exempt
	}
	flow, known := c.flowCache.get(k)
	if !known {
		flow = c.search(&k)
		c.flowCache.put(k, flow)
	}
	return k, flow
}

func (c *Classifier) search(k *fields) int {
	for i := range c.exempt {
		if k.fit(&c.exempt[i]) {
			return exempt
		}
	}
	for i := range c.flows {
		if m := c.flows[i].Match; m != nil && k.fit(m) {
			return i
		}
	}
	return unmatched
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
