package agent

import (
	"context"
	"errors"
	"testing"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/datapath/fake"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
)

// runUntilReady stops the agent as soon as its limits are in force, and returns those.
func (a *testAgent) runUntilReady() (limits string, err error) {
	ctx, stop := context.WithCancel(a.t.Context())
	defer stop()
	a.config.Ready = func() { limits = a.host.String(); stop() }
	err = run(ctx, a.config, a.env)
	return limits, err
}

// crashedHost has what a dead agent left on eth0 and eth1.
func crashedHost(t *testing.T) *fake.Host {
	host := fake.NewHost("eth0", "eth1")
	a := newAgent(t, host, twoFlows+"  - {name: old, node: a, interface: eth1, match: {dst_port: 9}, path: [wan], weight: 4}").start()
	kerneltest.Check(t, a.loop.datapath.Close())
	a.wantHost(crashedLimits)
	return host
}

const crashedLimits = "eth0: 1=small@5 2=large@15\neth1: 3=old@20"

func TestStartTakesOverAndStopRestoresTheHost(t *testing.T) {
	a := newAgent(t, crashedHost(t), twoFlows)
	if limits, err := a.runUntilReady(); err != nil || limits != twoBuckets {
		t.Errorf("ready with %q, and ended with %v", limits, err)
	}
	a.wantHost("")
	a.wantLogged(1, `msg="removed what an earlier agent left" interfaces=eth1`)
	a.wantLogged(1, "stopped; the host is as it was found")
	if state := latest[bus.NodeStatus](a)[0].State; state != "stopped" || !a.bus.closed {
		t.Errorf("the last state is %q, and the bus is closed: %t", state, a.bus.closed)
	}
	if restored, err := datapath.Cleanup(a.host.Open); err != nil || len(restored) > 0 {
		t.Errorf("a clean-up afterwards restored %v: %v", restored, err)
	}
}

func TestFailedStarts(t *testing.T) {
	broken := errors.New("broken")
	for name, c := range map[string]struct {
		spoil func(*testAgent)
		left  string
	}{
		"no privileges": {func(a *testAgent) { a.host.OpenErr = broken }, crashedLimits},
		"no bus":        {func(a *testAgent) { a.env.openBus = func(bus.Config) (messenger, error) { return nil, broken } }, crashedLimits},
		"no pipeline":   {func(a *testAgent) { a.host.AttachErr = broken }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			a := newAgent(t, crashedHost(t), twoFlows)
			c.spoil(a)
			if limits, err := a.runUntilReady(); !errors.Is(err, broken) || limits != "" {
				t.Errorf("ready with %q, and ended with %v", limits, err)
			}
			a.wantHost(c.left)
			a.host.OpenErr = nil
			if _, err := a.host.Open(); err != nil {
				t.Errorf("the namespace is still held: %v", err)
			}
		})
	}
}

const onlyABudget = "links: [{name: total, node: a, capacity: 1mbit}]"

func TestANodeWithoutInterfacesSweepsOnlyIfItMay(t *testing.T) {
	for left, openErr := range map[string]error{"": nil, crashedLimits: errors.New("no privileges")} {
		a := newAgent(t, crashedHost(t), onlyABudget)
		a.host.OpenErr = openErr
		if limits, err := a.runUntilReady(); err != nil || limits != left {
			t.Errorf("ready with %q, want %q, and ended with %v", limits, left, err)
		}
	}
}
