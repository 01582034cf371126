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
	Silent    bool   `json:"silent"`
}

type silentLink struct {
	Name      string  `json:"name"`
	Node      string  `json:"node"`
	Time      null    `json:"time"`
	Price     null    `json:"price"`
	Capacity  float64 `json:"capacity_bps"`
	Load      null    `json:"load_bps"`
	Unmanaged null    `json:"unmanaged_bps"`
	Silent    bool    `json:"silent"`
}

// entry is a report as it came, or what stands in for a missing one.
type entry[Report bus.Status, Silent silentFlow | silentLink] struct {
	report *Report
	silent Silent
}

func (e entry[Report, Silent]) MarshalJSON() ([]byte, error) {
	if e.report != nil {
		return json.Marshal(e.report)
	}
	return json.Marshal(e.silent)
}

// WriteJSON prints one object, with every flow and link of the file.
func (s *Snapshot) WriteJSON(w io.Writer) error {
	object := struct {
		Flows []entry[bus.FlowStatus, silentFlow] `json:"flows"`
		Links []entry[bus.LinkStatus, silentLink] `json:"links"`
	}{make([]entry[bus.FlowStatus, silentFlow], len(s.flows)), make([]entry[bus.LinkStatus, silentLink], len(s.links))}
	for i := range s.flows {
		if f := &s.flows[i]; f.presence == live {
			object.Flows[i].report = &f.FlowStatus
		} else {
			object.Flows[i].silent = silentFlow{Name: f.Name, Node: f.Node, Silent: true}
		}
	}
	for i := range s.links {
		if l := &s.links[i]; l.presence == live {
			object.Links[i].report = &l.LinkStatus
		} else {
			object.Links[i].silent = silentLink{Name: l.Name, Node: l.Node, Capacity: l.Capacity, Silent: true}
		}
	}
	return json.NewEncoder(w).Encode(object)
}
