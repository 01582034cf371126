package estimate

import (
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

const (
	tick = 25 * time.Millisecond
	// bucket passes whole bytes in a tick.
	bucket = 32 * network.Mbit
	whole  = 100_000
)

var (
	waiting = sample.Flow{Offered: 2 * whole, Sent: whole, Waited: whole}
	late    = sample.Flow{Offered: whole, Sent: 0.7 * whole, Waited: 0.7 * whole}
	exact   = sample.Flow{Offered: whole, Sent: whole}
	most    = sample.Flow{Offered: 0.7 * whole, Sent: 0.7 * whole}
	little  = sample.Flow{Offered: whole / 10, Sent: whole / 10}
	packet  = sample.Flow{Offered: 1500, Sent: 1500}
	queue   = sample.Flow{Sent: whole, Waited: whole}
	nothing = sample.Flow{}
)

// step is some ticks of the same traffic, and the state after them.
type step struct {
	ticks   int
	traffic sample.Flow
	want    DemandState
}

func TestDemandStates(t *testing.T) {
	const near, far = time.Millisecond, 40 * time.Millisecond
	idle := step{50, nothing, Light}
	for name, row := range map[string]struct {
		roundTrip time.Duration
		steps     []step
	}{
		"a full bucket stays greedy":          {near, []step{{100, waiting, Greedy}}},
		"a late timer is no slack":            {near, []step{{100, late, Greedy}}},
		"unused rate adds up":                 {near, []step{{6, most, Greedy}, {1, most, Light}}},
		"waiting packets wipe it out":         {near, []step{{6, most, Greedy}, {1, waiting, Greedy}, {6, most, Greedy}}},
		"one pause changes nothing":           {near, []step{{1, nothing, Greedy}, {1, waiting, Greedy}}},
		"silence, though the queue drains":    {near, []step{{1, queue, Greedy}, {1, queue, Light}, {10, queue, Light}}},
		"a long round trip allows more of it": {100 * time.Millisecond, []step{{3, queue, Greedy}, {1, queue, Light}}},
		"one burst changes nothing":           {near, []step{idle, {1, waiting, Light}, {1, little, Light}, {1, waiting, Light}}},
		"being held back":                     {near, []step{idle, {1, waiting, Light}, {1, waiting, Greedy}}},
		"sending the whole rate":              {near, []step{idle, {2, exact, Greedy}}},
		"a near flow gets no grace":           {near, []step{idle, {1, little, Light}}},
		"nor does a single packet":            {far, []step{idle, {1, packet, Light}}},
		"grace ends in greed":                 {far, []step{idle, {1, little, Starting}, {7, waiting, Starting}, {1, waiting, Greedy}}},
		"grace ends in silence":               {far, []step{idle, {1, little, Starting}, {2, nothing, Light}}},
		"a pause does not use it up":          {far, []step{idle, {1, little, Starting}, {2, nothing, Light}, {2, waiting, Starting}}},
		"wasted grace is not given again soon": {far, []step{
			idle, {8, little, Starting}, {1, little, Greedy}, {2, little, Light}, idle, {1, little, Light}, {400, nothing, Light}, {1, little, Starting},
		}},
		"used grace is": {far, []step{idle, {1, little, Starting}, {20, waiting, Greedy}, idle, {1, little, Starting}}},
	} {
		var d DemandDetector
		for i, s := range row.steps {
			for range s.ticks {
				d.Add(s.traffic, tick, row.roundTrip, bucket)
			}
			if d.State() != s.want {
				t.Errorf("%s: after step %d the state is %d, want %d", name, i+1, d.State(), s.want)
				break
			}
		}
	}
}

func TestDemandIsUsageOrUnlimited(t *testing.T) {
	var shaped, unshaped DemandDetector
	for range 40 {
		shaped.Add(little, tick, 0, bucket)
		unshaped.AddUnshaped(little, tick)
	}
	if got := shaped.DemandCap(0) / (bucket / 10); got < 1.009 || got > 1.011 {
		t.Errorf("a light flow is priced at %v times its usage", float64(got))
	}
	if got := unshaped.DemandCap(bucket); got != 0 {
		t.Errorf("without a bucket, a flow that sends is limited to %v", got)
	}
	for range 40 {
		unshaped.AddUnshaped(nothing, tick)
	}
	if got := unshaped.DemandCap(bucket); got <= 0 || got > Trickle {
		t.Errorf("an idle flow is priced at %v", got)
	}
}
