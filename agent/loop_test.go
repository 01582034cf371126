package agent

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// nobody is the bus of a node that is alone.
type nobody struct{}

func (nobody) Send(string, []byte)        {}
func (nobody) Publish([]bus.Status)       {}
func (nobody) Inbox() <-chan bus.Delivery { return nil }
func (nobody) Health() error              { return nil }

func TestASampleMakesNoGarbage(t *testing.T) {
	_, hosts := kerneltest.Chain(t, "a", "b")
	var text strings.Builder
	text.WriteString("links: [{name: out, node: a, interface: to-b, capacity: 100mbit}]\nflows:\n")
	for i := range 200 {
		fmt.Fprintf(&text, "  - {name: f%d, node: a, interface: to-b, match: {dst_port: %d}, path: [out]}\n", i, 1000+i)
	}
	file, err := network.Parse("network.yaml", []byte(text.String()), network.Live)
	kerneltest.Check(t, err)
	plan, err := control.NewPlan(file, solver.Options{})
	kerneltest.Check(t, err)
	config := Config{File: file, Node: "a", Log: slog.New(slog.DiscardHandler)}
	h := newHost(config, nil)
	l, err := newLoop(plan, config, h, nobody{})
	kerneltest.Check(t, err)
	kerneltest.Check(t, hosts[0].Do(func() error {
		if err := h.prepare(plan); err != nil {
			return err
		}
		err := h.configure(plan, l.settings())
		now := time.Duration(0)
		sample := func() {
			h.measure(&l.traffic)
			now, l.traffic.Elapsed = now+measureEvery, measureEvery
			l.node.Observe(&l.traffic, now)
			h.apply(l.settings())
		}
		for range 100 {
			sample()
		}
		if garbage := testing.AllocsPerRun(100, sample); garbage > 0 || len(h.ports) != 1 {
			t.Errorf("%v allocations for a sample of %d ports", garbage, len(h.ports))
		}
		return errors.Join(err, h.restore(), h.close())
	}))
}

func TestTheTickerFollowsItsPeriod(t *testing.T) {
	ticker, err := newTicker(time.Hour)
	kerneltest.Check(t, err)
	defer ticker.stop()
	began := time.Now()
	kerneltest.Check(t, ticker.reset(5*time.Millisecond))
	for range 4 {
		select {
		case <-ticker.ticks:
		case <-time.After(30 * time.Second):
			t.Fatal("no tick")
		}
	}
	if took := time.Since(began); took < 20*time.Millisecond {
		t.Errorf("four ticks took only %v", took)
	}
}
