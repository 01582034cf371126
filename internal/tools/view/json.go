package view

import (
	"encoding/json"
	"io"

	"github.com/fairway-net/fairway/bus"
)

// null stands for a figure that nobody has reported. A script could take 0 for a
// measurement, and would trip over a missing key.
type null = *struct{}

type silentFlow struct {
	Name      string `json:"name"`
	Node      string `json:"node"`
	Time      null   `json:"time"`
	Rate      null   `json:"rate_bps"`
	Measured  null   `json:"measured_bps"`
	Price     null   `json:"price"`
	Path      null   `json:"path"`
	LimitedBy null   `json:"limited_by"`
	Matched   null   `json:"matched"`
	queueJSON
	Silent bool `json:"silent"`
}

type silentLink struct {
	Name      string  `json:"name"`
	Node      string  `json:"node"`
	Time      null    `json:"time"`
	Price     null    `json:"price"`
	Capacity  float64 `json:"capacity_bps"`
	Load      null    `json:"load_bps"`
	Unmanaged null    `json:"unmanaged_bps"`
	queueJSON
	rootQueueJSON
	Silent bool `json:"silent"`
}

type silentNode struct {
	Name    string `json:"name"`
	Time    null   `json:"time"`
	Version null   `json:"version"`
	State   null   `json:"state"`
	File    null   `json:"file"`
	Silent  bool   `json:"silent"`
}

// queueJSON takes the place of a report's own queue fields, to have null for those
// that it lacks.
type queueJSON struct {
	Bytes    *uint64  `json:"queue_bytes"`
	Seconds  *float64 `json:"queue_seconds"`
	Dropped  *uint64  `json:"dropped_packets"`
	DropRate *float64 `json:"drops_per_second"`
}

type rootQueueJSON struct {
	Bytes    *uint64  `json:"root_queue_bytes"`
	Seconds  *float64 `json:"root_queue_seconds"`
	Dropped  *uint64  `json:"root_dropped_packets"`
	DropRate *float64 `json:"root_drops_per_second"`
}

func newQueueJSON(q *bus.Queue) queueJSON {
	if q == nil {
		return queueJSON{}
	}
	return queueJSON{Bytes: &q.QueueBytes, Seconds: &q.QueueSeconds, Dropped: &q.Dropped, DropRate: &q.DropRate}
}

type liveFlow struct {
	bus.FlowStatus
	queueJSON
}

type liveLink struct {
	bus.LinkStatus
	queueJSON
	rootQueueJSON
}

// entry is a report, or what stands in for a missing one.
type entry[Report liveFlow | liveLink | bus.NodeStatus, Silent silentFlow | silentLink | silentNode] struct {
	report *Report
	silent Silent
}

func (e entry[Report, Silent]) MarshalJSON() ([]byte, error) {
	if e.report != nil {
		return json.Marshal(e.report)
	}
	return json.Marshal(e.silent)
}

// WriteJSON prints one object, with every flow, link and node of the file.
func (s *Snapshot) WriteJSON(w io.Writer) error {
	object := struct {
		Flows []entry[liveFlow, silentFlow]       `json:"flows"`
		Links []entry[liveLink, silentLink]       `json:"links"`
		Nodes []entry[bus.NodeStatus, silentNode] `json:"nodes"`
	}{
		make([]entry[liveFlow, silentFlow], len(s.flows)), make([]entry[liveLink, silentLink], len(s.links)),
		make([]entry[bus.NodeStatus, silentNode], len(s.nodes)),
	}
	for i := range s.flows {
		if f := &s.flows[i]; f.presence == live {
			object.Flows[i].report = &liveFlow{f.FlowStatus, newQueueJSON(f.Queue)}
		} else {
			object.Flows[i].silent = silentFlow{Name: f.Name, Node: f.Node, Silent: true}
		}
	}
	for i := range s.links {
		if l := &s.links[i]; l.presence == live {
			root := rootQueueJSON(newQueueJSON(l.rootQueue()))
			object.Links[i].report = &liveLink{l.LinkStatus, newQueueJSON(l.Queue), root}
		} else {
			object.Links[i].silent = silentLink{Name: l.Name, Node: l.Node, Capacity: l.Capacity, Silent: true}
		}
	}
	for i := range s.nodes {
		if n := &s.nodes[i]; n.presence == live {
			object.Nodes[i].report = &n.NodeStatus
		} else {
			object.Nodes[i].silent = silentNode{Name: n.Name, Silent: true}
		}
	}
	return json.NewEncoder(w).Encode(object)
}
