package agent

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// meter adds up the samples from one status to the next. Its lists follow theirs.
type meter struct {
	elapsed time.Duration
	flows   []meteredFlow
	links   []meteredLink
}

type meteredFlow struct {
	*catalog.Flow
	bytes uint64
	// matched says that the flow has ever had a packet.
	matched bool
}

type meteredLink struct {
	*catalog.Link
	bytes uint64
}

// adopt takes the node's flows and links in a new catalog. Those that stay keep their counts.
func (m *meter) adopt(flows []*catalog.Flow, links []*catalog.Link) {
	earlierFlows, earlierLinks := map[catalog.FlowID]meteredFlow{}, map[string]uint64{}
	for _, f := range m.flows {
		earlierFlows[f.ID] = f
	}
	for _, l := range m.links {
		earlierLinks[l.Name] = l.bytes
	}
	m.flows, m.links = make([]meteredFlow, len(flows)), make([]meteredLink, len(links))
	for i, f := range flows {
		m.flows[i] = earlierFlows[f.ID]
		m.flows[i].Flow = f
	}
	for i, l := range links {
		m.links[i] = meteredLink{l, earlierLinks[l.Name]}
	}
}

func (m *meter) add(traffic *sample.Traffic) {
	m.elapsed += traffic.Elapsed
	for i, flow := range traffic.Flows {
		if flow.Sent > 0 {
			m.flows[i].bytes += flow.Sent
			m.flows[i].matched = true
		}
	}
	for i := range traffic.Links {
		m.links[i].bytes += traffic.Links[i].Total()
	}
}

func (m *meter) rate(bytes uint64) network.Rate {
	return network.Rate(float64(bytes) * 8 / m.elapsed.Seconds())
}

func (m *meter) restart() {
	m.elapsed = 0
	for i := range m.flows {
		m.flows[i].bytes = 0
	}
	for i := range m.links {
		m.links[i].bytes = 0
	}
}

// unmatched names the flows that have had no packet.
func (m *meter) unmatched() (names []string) {
	for _, f := range m.flows {
		if !f.matched {
			names = append(names, f.Name)
		}
	}
	slices.Sort(names)
	return names
}
