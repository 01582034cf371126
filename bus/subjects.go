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
	// Rate is the bucket's rate in the kernel, or 0 if there is no bucket. In a
	// dry run it is the rate that the bucket would have.
	Rate float64 `json:"rate_bps"`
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
