package estimate

import (
	"testing"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/sample"
)

func TestPresenceStates(t *testing.T) {
	// "b" is a sample with the flow's bytes, "." one without, and "|" the end of a period.
	for events, want := range map[string]struct {
		presence Presence
		arrival  bool
	}{
		".":     {Absent, false},
		"b":     {Arrived, true},
		"bb":    {Arrived, false},
		"b|.":   {Paused, false},
		"b|b":   {Present, false},
		"b|b|.": {Paused, false},
		"b|.|.": {Absent, false},
		"b|.|b": {Arrived, true},
	} {
		// The other flow keeps the counts moving about.
		flow, other := &catalog.Flow{ID: 1}, &catalog.Flow{ID: 2}
		counts := FlowCounts{index: map[catalog.FlowID]int{}}
		for _, event := range events {
			switch event {
			case 'b':
				counts.add([]sample.Crossing{{Flow: flow, Bytes: 100}, {Flow: other, Bytes: 7}})
			case '.':
				counts.add([]sample.Crossing{{Flow: other, Bytes: 7}})
			default:
				counts.beginPeriod()
			}
		}
		arrival := len(counts.Arrivals()) > 0 && counts.Arrivals()[0] == flow
		if got := counts.Of(flow.ID); got.Presence() != want.presence || arrival != want.arrival || got.current%100 != 0 {
			t.Errorf("%q gives %+v, of presence %d, and arrival %v; want %+v", events, got, got.Presence(), arrival, want)
		}
		if got := counts.Of(other.ID); got.current == 0 || got.current%7 != 0 {
			t.Errorf("%q gives the other flow %+v", events, got)
		}
	}
}
