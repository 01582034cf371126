package agent

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

func TestARateThatCouldNotBeWrittenIsTriedAgain(t *testing.T) {
	_, hosts := kerneltest.Chain(t, "a", "b")
	file, err := network.Parse("network.yaml", []byte(`
links: [{name: out, node: a, interface: to-b, capacity: 100mbit}]
flows: [{name: f, node: a, interface: to-b, match: {dst_port: 1000}, path: [out]}]
`), network.Live)
	kerneltest.Check(t, err)
	plan, err := control.NewPlan(file, solver.Options{})
	kerneltest.Check(t, err)
	h := newHost(Config{Node: "a", Log: slog.New(slog.DiscardHandler)}, nil)
	kerneltest.Check(t, hosts[0].Do(func() (err error) {
		if err := h.prepare(plan); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, h.restore(), h.close()) }()
		if err := h.configure(plan, []setting{{rate: 80 * network.Mbit}}); err != nil {
			return err
		}
		// The shaper refuses this ID, as the kernel might a write while it is short of memory.
		bucket := &h.ports["to-b"].buckets[0]
		bucket.ID = 0
		if h.apply([]setting{{rate: 8 * network.Mbit}}); len(h.problems) == 0 {
			t.Error("the failure is not among the problems")
		}
		bucket.ID = h.flows[0].bucket
		err = h.reconcile()
		if got := h.rate(0); got != 8*network.Mbit || len(h.problems) > 0 {
			t.Errorf("the bucket has %v, and the problems are %v", got, h.problems)
		}
		return err
	}))
}
