package scheduler

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

const sampleEvery = 25 * time.Millisecond

// rig is the scheduler of a link of 100 Mbit/s, with a flow of node h for each entry.
type rig struct {
	Scheduler
	catalog  *catalog.Catalog
	flows    []*catalog.Flow
	now      time.Duration
	changes  int
	ceilings map[int]network.Rate
}

func newRig(t *testing.T, entries ...string) *rig {
	text := "headroom: 0%\nlinks: [{name: wan, node: r, interface: eth0, capacity: 100mbit, schedule: true}]\nflows:\n"
	for i, entry := range entries {
		text += fmt.Sprintf("  - {name: f%d, node: h, path: [wan], %s}\n", i, entry)
	}
	file, err := network.Parse("test.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{}
	if r.catalog, err = catalog.New(file); err != nil {
		t.Fatal(err)
	}
	r.flows = r.catalog.Schedulable(&r.catalog.Links[0])
	r.Configure(r.catalog, &r.catalog.Links[0])
	r.send(sampleEvery)
	return r
}

// send has the first flows send so many Mbit/s, all of which wait.
func (r *rig) send(while time.Duration, mbit ...float64) {
	link := sample.Link{Scheduled: r.flows}
	for i, rate := range mbit {
		if bytes := uint64(rate * 1e6 / 8 * sampleEvery.Seconds()); bytes > 0 {
			link.Flows = append(link.Flows, sample.Crossing{Flow: &r.catalog.Flows[i], Bytes: bytes, Offered: bytes, Waited: bytes})
		}
	}
	for range while / sampleEvery {
		r.now += sampleEvery
		r.Observe(&link, sampleEvery, r.now)
		if r.Update(100*network.Mbit, 0, r, r.now) {
			r.changes++
		}
	}
}

func (*rig) RoundTrip(string) time.Duration { return 0 }

func (r *rig) Ceiling(f *catalog.Flow) network.Rate {
	return cmp.Or(r.ceilings[f.Position], network.Tbit)
}

func (r *rig) wantStates(t *testing.T, want ...wire.FlowState) {
	t.Helper()
	for i := range want {
		if got := r.States("h").Of(i); got != want[i] {
			t.Errorf("at %v flow %d has state %d, want %d", r.now, i, got, want[i])
		}
	}
}

func TestClassesAddUpToTheShares(t *testing.T) {
	for _, row := range []struct {
		entries []string
		want    []float64
	}{
		{[]string{"weight: 9", "weight: 1"}, []float64{90, 10}},
		{[]string{"weight: 199", "weight: 1"}, []float64{99.5, 0.5}},
		{[]string{"weight: 3", "weight: 1, min: 40mbit"}, []float64{60, 40}},
		{[]string{"weight: 1", "weight: 3", "weight: 4"}, []float64{12.5, 37.5, 50}},
	} {
		r := newRig(t, row.entries...)
		r.send(3*time.Second, row.want...)
		pool, quanta := r.Rate, 0.0
		for _, c := range r.Classes {
			pool, quanta = pool-c.Guarantee, quanta+c.Quantum
		}
		for i, c := range r.Classes {
			got := c.Guarantee + pool*network.Rate(c.Quantum/quanta)
			if pool < 0 || c.Quantum < 1 || math.Abs(float64(got/network.Mbit)/row.want[i]-1) > tolerance {
				t.Errorf("%q: class %+v gets %v, want %v Mbit/s", row.entries, c, got, row.want[i])
			}
		}
	}
}

func TestAFlowThatAnotherLinkHoldsNeedNotBorrow(t *testing.T) {
	r := newRig(t, "weight: 1", "weight: 1", "weight: 1")
	r.ceilings = map[int]network.Rate{0: 10 * network.Mbit, 1: 44 * network.Mbit}
	r.send(time.Second, 10, 44, 46)
	if c := r.Classes; c[0].Guarantee != 10*network.Mbit || c[1].Guarantee != 44*network.Mbit || c[2].Guarantee > 46*network.Mbit {
		t.Errorf("the classes are %+v", c)
	}
}

func TestWaitingForATurnIsNoBacklog(t *testing.T) {
	r := newRig(t, "weight: 1", "weight: 1", "weight: 1")
	r.send(time.Second, 10, 34, 56)
	r.wantStates(t, wire.Unhindered, wire.Unhindered, wire.Backlogged)
	r.send(200*time.Millisecond, 10, 45, 45)
	r.wantStates(t, wire.Unhindered, wire.Backlogged, wire.Backlogged)
	r.send(200*time.Millisecond, 10, 20, 20)
	r.wantStates(t, wire.Unhindered, wire.Unhindered, wire.Unhindered)
}

func TestOnlyATransferThatBurstsPushAsideKeepsADeepQueue(t *testing.T) {
	r := newRig(t, "weight: 9", "weight: 1")
	want := func(usual network.Rate, roundTrip time.Duration) {
		t.Helper()
		if c := r.Classes[1]; math.Abs(float64(c.Usual/usual)-1) > 0.02 || c.RoundTrip != roundTrip {
			t.Errorf("at %v the queue is for %v and %v, want %v and %v", r.now, c.Usual, c.RoundTrip, usual, roundTrip)
		}
	}
	r.send(2*time.Second, 0, 100)
	want(100*network.Mbit, 0)
	r.send(300*time.Millisecond, 90, 10)
	r.send(10*time.Second, 0, 100)
	want(100*network.Mbit, estimate.LongTrip)
	r.send(deepLasts, 90, 10)
	want(10*network.Mbit, 0)
}

func TestTheClassesOfIdleFlowsRest(t *testing.T) {
	r := newRig(t, slices.Repeat([]string{"weight: 1"}, 10*fewFlows)...)
	idle := slices.Clone(r.Classes[2:])
	for range 5 {
		r.send(time.Second, 50, 50)
		r.send(time.Second, 100)
	}
	r.send(deepLasts + activeLasts)
	r.changes = 0
	r.send(10 * time.Second)
	if r.changes > 0 || !slices.Equal(idle, r.Classes[2:]) {
		t.Errorf("%d changes at rest, and an idle class went from %+v to %+v", r.changes, idle[0], r.Classes[2])
	}
}

func TestAFlowWithoutAClassLeavesItsGuaranteeToTheOthers(t *testing.T) {
	r := newRig(t, "weight: 1", "weight: 3")
	r.wantStates(t, wire.Bypassing, wire.Bypassing) // Neither has been seen.
	r.send(time.Second, 25, 75)
	r.flows = r.flows[:1]
	r.send(2*time.Second, 25, 75)
	r.wantStates(t, wire.Unhindered, wire.Bypassing)
	if got := r.Classes[0].Guarantee; got < 89*network.Mbit || math.Abs(float64(r.Bypassing()/network.Mbit)-75) > 0.1 {
		t.Errorf("the other is sure of %v, and %v pass the classes by", got, r.Bypassing())
	}
}
