package agent

import (
	"errors"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/datapath/fake"
)

func TestStatuses(t *testing.T) {
	a, given := newAgent(t, fake.NewHost("eth0"), twoFlows+added), 0
	a.config.Statuses = func([]bus.Status) { given++ }
	a.start()
	a.offer("eth0", 1, 50)
	a.offer("eth0", 9, 8)
	a.pass(5 * time.Second)
	if len(a.bus.published) != 10 || given != 10 {
		t.Errorf("in 5 s the bus got statuses %d times, and the program %d times", len(a.bus.published), given)
	}
	busy, idle, link := a.flow("small"), a.flow("large"), latest[bus.LinkStatus](a)[0]
	if busy.LimitedBy != "wan" || !busy.Matched || idle.LimitedBy != "demand" || idle.Matched {
		t.Errorf("the flows are %+v and %+v", busy, idle)
	}
	a.wantMbit("the busy flow's traffic", busy.Measured, busy.Rate/1e6)
	a.wantMbit("the load", link.Load, busy.Measured/1e6+8)
	a.wantMbit("the unmanaged load", link.Unmanaged, 8)
	a.wantProblems()

	a.wantLogged(0, "no packet has matched")
	a.pass(2 * unmatchedAfter)
	a.wantLogged(1, `after NAT" flows="added, large"`)
}

func TestProblemsOfTheBusAndThePeers(t *testing.T) {
	const missing = "no answer from the agents of: b"
	a := newAgent(t, fake.NewHost("eth0"), `
nats: {urls: ["nats://192.0.2.1"]}
links: [{name: wan, node: b, interface: eth0, capacity: 40mbit}]
flows:
`+small).start()
	a.pass(3 * time.Second)
	a.wantProblems(missing)
	a.wantLogged(1, missing)

	for _, wording := range []string{"timeout", "refused"} {
		a.bus.health = errors.New(wording)
		a.pass(time.Second)
		a.wantProblems(wording) // It explains why b is missing.
	}
	a.wantLogged(0, "msg=refused")
	a.pass(rewordAfter)
	a.wantLogged(1, "msg=refused")

	a.bus.health = nil
	a.bus.inbox <- bus.Delivery{From: "b"}
	a.pass(time.Second)
	if problems := latest[bus.NodeStatus](a)[0].Problems; len(problems) != 2 {
		t.Errorf("after an empty message the problems are %q", problems)
	}
	a.wantLogged(1, `ignoring control messages from \"b\"`)
	a.pass(badMessageLasts)
	a.wantProblems(missing)
}

func TestOnlyALostConnectionExplainsMissingPeers(t *testing.T) {
	a := newAgent(t, fake.NewHost("eth0"), `
nats: {urls: ["nats://192.0.2.1"]}
links: [{name: wan, node: b, interface: eth0, capacity: 40mbit}]
flows:
`+small).start()
	a.bus.health = errors.Join(bus.ErrNotListening, bus.ErrNotSent)
	a.pass(3 * time.Second)
	a.wantProblems(bus.ErrNotSent.Error(), "no answer from the agents of: b", bus.ErrNotListening.Error())
	a.bus.health = errors.Join(errors.New("timeout"), bus.ErrNotSent)
	a.pass(time.Second)
	a.wantProblems(bus.ErrNotSent.Error(), "timeout")
}
