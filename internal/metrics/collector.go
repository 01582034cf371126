package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairway-net/fairway/bus"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("fairway_"+name, help, labels, nil)
}

var (
	flowAllowed  = describe("flow_allowed_bytes_per_second", "The rate of the flow's bucket; 0 while it has none.", "flow")
	flowSent     = describe("flow_sent_bytes_total", "What has left the flow's bucket.", "flow")
	flowPrice    = describe("flow_price", "The sum of the prices on the flow's path, in utility per Mbit/s.", "flow")
	flowLimit    = describe("flow_limit_info", "Always 1; limited_by is a link's name, demand, max or fallback.", "flow", "limited_by")
	flowMatched  = describe("flow_matched", "1 once the flow has had a packet.", "flow")
	flowConflict = describe("flow_path_conflict", "1 while the traffic contradicts the flow's declared path.", "flow")

	linkCapacity  = describe("link_capacity_bytes_per_second", "The link's capacity in the network file.", "link")
	linkSent      = describe("link_sent_bytes_total", "What has been sent to the link, managed or not.", "link")
	linkUnmanaged = describe("link_unmanaged_bytes_per_second", "The load that no live agent answers for.", "link")
	linkPrice     = describe("link_price", "The link's price, in utility per Mbit/s; near 0 while it has room.", "link")

	nodeInfo     = describe("node_info", "Always 1; file is a digest of the network file in force.", "version", "file")
	nodeProblems = describe("node_problems", "How many problems the agent has; it is degraded if there are any.")
	nodeDryRun   = describe("node_dry_run", "1 if the agent's rates are not enforced.")
	nodeStalled  = describe("node_stalled", "1 if the control loop has stopped reporting, so that the other series are stale.")
)

// Describe is part of [prometheus.Collector].
func (e *Exporter) Describe(descriptions chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{
		flowAllowed, flowSent, flowPrice, flowLimit, flowMatched, flowConflict,
		linkCapacity, linkSent, linkUnmanaged, linkPrice, nodeInfo, nodeProblems, nodeDryRun, nodeStalled,
	} {
		descriptions <- d
	}
}

// Collect is part of [prometheus.Collector].
func (e *Exporter) Collect(metrics chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value float64, labels ...string) {
		metrics <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
	}
	counter := func(d *prometheus.Desc, value float64, name string) {
		metrics <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, value, name)
	}
	r := e.latest.Load()
	gauge(nodeStalled, oneIf(r == nil || e.stalled(r)))
	if r == nil {
		return
	}
	for _, status := range r.statuses {
		switch s := status.(type) {
		case bus.FlowStatus:
			gauge(flowAllowed, inBytes(s.Rate), s.Name)
			counter(flowSent, r.flowBytes[s.Name], s.Name)
			gauge(flowPrice, s.Price, s.Name)
			gauge(flowLimit, 1, s.Name, s.LimitedBy)
			gauge(flowMatched, oneIf(s.Matched), s.Name)
			gauge(flowConflict, oneIf(s.PathConflict != ""), s.Name)
		case bus.LinkStatus:
			gauge(linkCapacity, inBytes(s.Capacity), s.Name)
			counter(linkSent, r.linkBytes[s.Name], s.Name)
			gauge(linkUnmanaged, inBytes(s.Unmanaged), s.Name)
			gauge(linkPrice, s.Price, s.Name)
		case bus.NodeStatus:
			gauge(nodeInfo, 1, s.Version, s.File)
			gauge(nodeProblems, float64(len(s.Problems)))
			gauge(nodeDryRun, oneIf(s.DryRun))
		}
	}
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
