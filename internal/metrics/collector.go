package metrics

import (
	"strconv"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairway-net/fairway/bus"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("fairway_"+name, help, labels, nil)
}

var (
	flowAllowed  = describe("flow_allowed_bytes_per_second", "The flow's share, which one that borrows may exceed; 0 while it has no bucket.", "flow")
	flowSent     = describe("flow_sent_bytes_total", "What has left the flow's bucket.", "flow")
	flowPrice    = describe("flow_price", "The sum of the prices on the flow's path, in utility per Mbit/s.", "flow")
	flowLimit    = describe("flow_limit_info", "Always 1; limited_by is a link's name, demand, max or fallback.", "flow", "limited_by")
	flowMatched  = describe("flow_matched", "1 once the flow has had a packet.", "flow")
	flowConflict = describe("flow_path_conflict", "1 while the traffic contradicts the flow's declared path.", "flow")
	flowCeiling  = describe("flow_ceiling_bytes_per_second", "The most that the flow may send by borrowing; absent if it cannot borrow.", "flow")
	flowQueue    = describe("flow_queue_bytes", "What waits in the flow's buckets on its own node.", "flow")
	flowDelay    = describe("flow_queue_seconds", "How long it takes to send the flow's queue.", "flow")
	flowDropped  = describe("flow_dropped_packets_total", "What the flow's buckets on its own node have dropped.", "flow")

	linkCapacity    = describe("link_capacity_bytes_per_second", "The link's capacity in the network file.", "link")
	linkSent        = describe("link_sent_bytes_total", "What has been sent to the link, managed or not.", "link")
	linkUnmanaged   = describe("link_unmanaged_bytes_per_second", "The load that no live agent answers for.", "link")
	linkPrice       = describe("link_price", "The link's price, in utility per Mbit/s; near 0 while it has room.", "link")
	linkQueue       = describe("link_queue_bytes", "What waits in the link's root qdisc and its scheduler.", "link")
	linkDelay       = describe("link_queue_seconds", "How long it takes to send the link's queue.", "link")
	linkDropped     = describe("link_dropped_packets_total", "What the link's root qdisc and its scheduler have dropped.", "link")
	linkRootQueue   = describe("link_root_queue_bytes", "What waits in the link's root qdisc, where it delays all traffic.", "link")
	linkRootDropped = describe("link_root_dropped_packets_total", "What the link's root qdisc has dropped.", "link")
	linkScheduling  = describe("link_scheduling_info", "Always 1; flows is own or all. Absent if no flow borrows on the link.", "link", "flows")

	interfaceInfo = describe("interface_info", "Always 1; shaping is ifb, htb or fq.", "interface", "shaping")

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
		flowCeiling, flowQueue, flowDelay, flowDropped,
		linkQueue, linkDelay, linkDropped, linkRootQueue, linkRootDropped, linkScheduling, interfaceInfo,
	} {
		descriptions <- d
	}
}

// Collect is part of [prometheus.Collector].
func (e *Exporter) Collect(metrics chan<- prometheus.Metric) {
	out, r := scrape(metrics), e.latest.Load()
	out.gauge(nodeStalled, oneIf(r == nil || e.stalled(r)))
	if r == nil {
		return
	}
	for _, status := range r.statuses {
		switch s := status.(type) {
		case bus.FlowStatus:
			out.flow(s, r.flowBytes[s.Name])
		case bus.LinkStatus:
			out.link(s, r.linkBytes[s.Name])
		case bus.NodeStatus:
			out.node(s)
		}
	}
}

// scrape takes the series of one request. A figure that the agent lacks has none,
// since 0 would pass for a measurement.
type scrape chan<- prometheus.Metric

func (out scrape) gauge(d *prometheus.Desc, value float64, labels ...string) {
	out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
}

func (out scrape) counter(d *prometheus.Desc, value float64, name string) {
	out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, value, name)
}

func (out scrape) flow(s bus.FlowStatus, sent float64) {
	out.gauge(flowAllowed, inBytes(s.Rate), s.Name)
	out.counter(flowSent, sent, s.Name)
	out.gauge(flowPrice, s.Price, s.Name)
	out.gauge(flowLimit, 1, s.Name, s.LimitedBy)
	out.gauge(flowMatched, oneIf(s.Matched), s.Name)
	out.gauge(flowConflict, oneIf(s.PathConflict != ""), s.Name)
	if s.Ceiling > 0 {
		out.gauge(flowCeiling, inBytes(s.Ceiling), s.Name)
	}
	if s.Queue != nil {
		out.gauge(flowQueue, float64(s.QueueBytes), s.Name)
		out.gauge(flowDelay, s.QueueSeconds, s.Name)
		out.counter(flowDropped, float64(s.Dropped), s.Name)
	}
}

func (out scrape) link(s bus.LinkStatus, sent float64) {
	out.gauge(linkCapacity, inBytes(s.Capacity), s.Name)
	out.counter(linkSent, sent, s.Name)
	out.gauge(linkUnmanaged, inBytes(s.Unmanaged), s.Name)
	out.gauge(linkPrice, s.Price, s.Name)
	if s.Scheduling != "" {
		out.gauge(linkScheduling, 1, s.Name, s.Scheduling)
	}
	if s.Queue != nil {
		out.gauge(linkQueue, float64(s.QueueBytes), s.Name)
		out.gauge(linkDelay, s.QueueSeconds, s.Name)
		out.counter(linkDropped, float64(s.Dropped), s.Name)
	}
	if s.RootQueue != nil {
		out.gauge(linkRootQueue, float64(s.RootQueueBytes), s.Name)
		out.counter(linkRootDropped, float64(s.RootDropped), s.Name)
	}
}

func (out scrape) node(s bus.NodeStatus) {
	out.gauge(nodeInfo, 1, s.Version, s.File)
	out.gauge(nodeProblems, float64(len(s.Problems)))
	out.gauge(nodeDryRun, oneIf(s.DryRun))
	for _, i := range s.Interfaces {
		// The kernel takes any bytes in a name, and a label only UTF-8.
		if !utf8.ValidString(i.Name) {
			i.Name = strconv.Quote(i.Name)
		}
		out.gauge(interfaceInfo, 1, i.Name, i.Shaping)
	}
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
