package agent

import (
	"slices"

	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/datapath"
)

// settings is what the node has decided, in the datapath's terms. Its lists are used again.
type settings struct {
	flows     []datapath.Setting
	schedules []datapath.Schedule
}

func newSettings(flows, links int) settings {
	return settings{make([]datapath.Setting, flows), make([]datapath.Schedule, links)}
}

func (s settings) read(node *control.Node) {
	for i := range s.flows {
		s.flows[i] = datapath.Setting{Rate: node.Ceiling(i), RoundTrip: node.RoundTrip(i), Watched: node.Watched(i)}
	}
	for i := range s.schedules {
		rate, classes := node.Schedule(i)
		converted := slices.Grow(s.schedules[i].Classes[:0], len(classes))
		for _, c := range classes {
			converted = append(converted, datapath.Class{
				Share:   datapath.Share{Guarantee: c.Guarantee, Usual: c.Usual, Quantum: c.Quantum, Paced: c.Paced},
				Ceiling: c.Ceiling, RoundTrip: c.RoundTrip,
			})
		}
		s.schedules[i] = datapath.Schedule{Rate: rate, Classes: converted}
	}
}
