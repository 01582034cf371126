package rounds

import (
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/method"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/scheduler"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestPricersPhases(t *testing.T) {
	file, err := network.Parse("test.yaml", []byte(`
headroom: 0%
links: [{name: wan, node: r, capacity: 100mbit}]
flows: [{name: f, node: a, path: [wan]}, {name: g, node: b, path: [wan]}]
`))
	check(t, err)
	plan, err := planner.NewPlan(file, solver.Options{})
	check(t, err)
	endpoint := peers.NewEndpoint("r", 1, func(string, *wire.Message) {})
	node := method.Node{Endpoint: endpoint, Planner: planner.New(nil), Epoch: new(method.Epoch)}
	node.Planner.SetPlan(plan, plan.Declared())
	var links estimate.Links
	links.Configure(plan, "r", false)
	p := NewPricer(endpoint, node.Epoch, 0)
	check(t, p.Configure(plan.Catalog, links.All, []*scheduler.Scheduler{{}, {}, {}}, method.New(network.Scaled, node), 0))

	const ms = time.Millisecond
	for i, row := range []struct {
		at time.Duration
		// from reports on the latest round, unless it is empty.
		from       string
		fastRounds uint8
		phase      phase
		round      uint64
	}{
		{at: 0, phase: collecting},
		{at: 1 * ms, from: "a", phase: collecting},
		{at: 2 * ms, from: "b", phase: collecting, round: 1}, // A start calls for a round at once.
		{at: 3 * ms, from: "a", phase: collecting, round: 1},
		{at: 4 * ms, from: "b", phase: complete, round: 1},
		{at: 3*ms + peers.RestInterval, phase: complete, round: 1},
		{at: 4*ms + peers.RestInterval, phase: collecting, round: 2},
		{at: 405 * ms, from: "a", fastRounds: 1, phase: collecting, round: 2},
		{at: 406 * ms, from: "b", phase: complete, round: 2},
		{at: 404*ms + MinInterval, phase: collecting, round: 3},
		{at: 410 * ms, from: "a", phase: collecting, round: 3},
		{at: 405*ms + peers.Lease, phase: collecting, round: 3},
		{at: 406*ms + peers.Lease, phase: collecting, round: 4}, // It goes on without b.
	} {
		if row.from != "" {
			endpoint.Post(row.from, wire.Message{}) // So that there is something new to acknowledge.
			p.Receive(row.from, &wire.Message{
				Kind: wire.Report, FileDigest: plan.Digest, Boot: 3, Seq: uint64(i), AckBoot: 1, Ack: endpoint.Seq(),
				Round: p.round, FastRounds: row.fastRounds, Demands: []wire.LinkDemand{{Link: "wan", Load: 50, Slope: 1}},
			}, row.at)
		}
		_, err := p.Advance(row.at)
		check(t, err)
		if p.phase != row.phase || p.round != row.round {
			t.Fatalf("after %+v it is in phase %d of round %d", row, p.phase, p.round)
		}
	}
}
