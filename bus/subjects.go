package bus

import (
	"encoding/json"
	"strings"
	"time"
)

// FlowStatus is published on fairway.<network>.flow.<name>. Rates are in bits a
// second, and prices in utility per Mbit/s.
type FlowStatus struct {
	Name string    `json:"name"`
	Node string    `json:"node"`
	Time time.Time `json:"time"`
	// Rate is the flow's share as the kernel enforces it, or 0 if there is no bucket.
	// In a dry run it is the rate that the bucket would have.
	Rate float64 `json:"rate_bps"`
	// Ceiling is the most that the flow may send by borrowing what others leave
	// unused. It is 0 if the flow cannot go beyond Rate.
	Ceiling float64 `json:"ceiling_bps,omitempty"`
	// Measured is what left the bucket since the last message.
	Measured float64  `json:"measured_bps"`
	Price    float64  `json:"price"`
	Path     []string `json:"path"`
	// LimitedBy is a link's name, "demand", "max" or "fallback".
	LimitedBy string `json:"limited_by"`
	// Shares follows Path. It is absent if all of the flow crosses every link.
	Shares []float64 `json:"shares,omitempty"`
	// PathConflict says how the traffic contradicts a declared path, if it does.
	PathConflict string `json:"path_conflict,omitempty"`
	// Matched is false until the flow's first packet.
	Matched bool `json:"matched"`
	// Queue is that of the flow's buckets on its own node. It is nil if the agent
	// reports none, so check it before using its fields.
	*Queue
}

// LinkStatus is published on fairway.<network>.link.<name>.
type LinkStatus struct {
	Name     string    `json:"name"`
	Node     string    `json:"node"`
	Time     time.Time `json:"time"`
	Price    float64   `json:"price"`
	Capacity float64   `json:"capacity_bps"`
	// Load is what was sent to the link since the last message.
	Load float64 `json:"load_bps"`
	// Unmanaged is the part of the load that no live agent answers for.
	Unmanaged float64 `json:"unmanaged_bps"`
	// Scheduling is [ScheduleOwn], [ScheduleAll], or empty if no flow borrows on the link.
	Scheduling string `json:"scheduling,omitempty"`
	// Queue is that of the interface's root qdisc and the link's scheduler together, and
	// RootQueue is the root qdisc's part. They are nil if the agent reports none, as for
	// a budget, so check them before using their fields.
	*Queue
	*RootQueue
}

// The values of [LinkStatus.Scheduling].
const (
	// ScheduleOwn says that the flows of the link's own node borrow from each other there.
	ScheduleOwn = "own"
	// ScheduleAll says that every node's flows are queued there.
	ScheduleAll = "all"
)

// Queue is the part of a status that tells of waiting and dropped packets.
type Queue struct {
	QueueBytes uint64 `json:"queue_bytes"`
	// QueueSeconds is how long it takes to send QueueBytes.
	QueueSeconds float64 `json:"queue_seconds"`
	// Dropped is a running total of packets, which starts again with the agent.
	Dropped uint64 `json:"dropped_packets"`
	// DropRate is in packets a second, between the agent's last two readings.
	DropRate float64 `json:"drops_per_second,omitempty"`
}

// RootQueue is the part of a link's [Queue] in the root qdisc, where all traffic waits.
type RootQueue struct {
	RootQueueBytes uint64  `json:"root_queue_bytes"`
	RootDropped    uint64  `json:"root_dropped_packets"`
	RootDropRate   float64 `json:"root_drops_per_second,omitempty"`
}

// NodeStatus is published on fairway.<network>.node.<name>.
type NodeStatus struct {
	Name    string    `json:"name"`
	Time    time.Time `json:"time"`
	Version string    `json:"version"`
	// State is "running", "degraded" while there are Problems, or "stopped".
	State    string   `json:"state"`
	Problems []string `json:"problems,omitempty"`
	// File is a digest of the network file in force, the same on nodes that agree.
	File string `json:"file"`
	// DryRun says that the node's rates are not enforced.
	DryRun bool `json:"dry_run,omitempty"`
	// Interfaces are those that have buckets.
	Interfaces []InterfaceStatus `json:"interfaces,omitempty"`
}

// InterfaceStatus says how a node shapes one interface.
type InterfaceStatus struct {
	Name string `json:"name"`
	// Shaping is "ifb", "htb" or "fq".
	Shaping string `json:"shaping"`
	// Reason says why it is "ifb" in spite of root_qdisc: replace, in words that can follow "because".
	Reason string `json:"reason,omitempty"`
}

// Status is a message for observers: a FlowStatus, LinkStatus or NodeStatus.
// More kinds may be added, so pass over any other.
type Status interface {
	subject() string
}

func (s FlowStatus) subject() string { return "flow." + s.Name }
func (s LinkStatus) subject() string { return "link." + s.Name }
func (s NodeStatus) subject() string { return "node." + s.Name }

func subjectPrefix(network string) string { return "fairway." + network + "." }

// controlSubject names the sender too, so that a server's permissions can hold
// each node to its own name.
func controlSubject(network, to, from string) string {
	return subjectPrefix(network) + "ctl." + to + "." + from
}

// decodeStatus takes a subject without the network's prefix. A message must be
// about what its subject names, since permissions go by the subject.
func decodeStatus(subject string, data []byte) (Status, bool) {
	switch kind, _, _ := strings.Cut(subject, "."); kind {
	case "flow":
		return decodeAs[FlowStatus](subject, data)
	case "link":
		return decodeAs[LinkStatus](subject, data)
	case "node":
		return decodeAs[NodeStatus](subject, data)
	}
	return nil, false
}

func decodeAs[T Status](subject string, data []byte) (Status, bool) {
	var status T
	err := json.Unmarshal(data, &status)
	return status, err == nil && status.subject() == subject
}
