package agent

import (
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/datapath/fake"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
)

// inTransit has flows of node b on the link of node a, which never hears from b.
var inTransit = "nats: {urls: [nats://192.0.2.1:4222]}" +
	strings.NewReplacer("capacity: 40mbit", "capacity: 40mbit, schedule: true", "node: a, interface: eth0, match", "node: b, interface: eth0, match").Replace(twoFlows)

func borrowingAgent(t *testing.T, text string) *testAgent {
	a := newAgent(t, fake.NewHost("eth0"), text)
	a.host.Interface("eth0").Borrows = true
	a.start().offer("eth0", 1, 50)
	a.offer("eth0", 2, 50)
	a.pass(3 * time.Second)
	return a
}

func TestFlowsOnTheirOwnLinkBorrow(t *testing.T) {
	a := borrowingAgent(t, twoFlows)
	a.wantHost("eth0: 1=small@40 2=large@40")
	small, link := a.flow("small"), latest[bus.LinkStatus](a)[0]
	a.wantMbit("the share", small.Rate, 10)
	a.wantMbit("the ceiling", small.Ceiling, 40)
	a.wantMbit("the traffic", small.Measured, 10)
	if small.LimitedBy != "wan" || small.QueueBytes != 1500 || small.QueueSeconds != 0.0012 || link.Scheduling != bus.ScheduleOwn || link.QueueBytes != 3000 {
		t.Errorf("the flow has %+v and %+v, and its link %+v and %+v", small, small.Queue, link, link.Queue)
	}
	attaches := a.host.Attaches
	kerneltest.Check(t, a.reload(strings.NewReplacer("weight: 3", "weight: 4", "40mbit", "50mbit").Replace(twoFlows)))
	a.pass(2 * time.Second)
	a.wantMbit("the traffic after a reload", a.flow("large").Measured, 40)
	if a.host.Attaches != attaches {
		t.Error("other weights and a nearby capacity took another pipeline")
	}
	a.wantProblems()
}

func TestAScheduledLinkQueuesFlowsInTransit(t *testing.T) {
	a := borrowingAgent(t, inTransit)
	link := latest[bus.LinkStatus](a)[0]
	a.wantMbit("the load", link.Load, 40)
	if link.Scheduling != bus.ScheduleAll || link.Dropped == 0 {
		t.Errorf("the link has %+v and %+v", link, link.Queue)
	}
	kerneltest.Check(t, a.reload(strings.Replace(inTransit, ", schedule: true", "", 1)))
	a.pass(time.Second)
	a.wantHost("eth0:")
}

func TestStuckClassesOfFlowsInTransitAreTakenAway(t *testing.T) {
	a := borrowingAgent(t, inTransit)
	a.host.Interface("eth0").Stuck = true
	a.pass(3 * time.Second)
	a.wantHost("eth0:")
	a.wantProblems("link wan is not scheduled: packets went into its classes and none came out, so they pass without them", "no answer from the agents of: b")
	a.host.Interface("eth0").Stuck = false
	a.pass(12 * time.Second)
	a.wantHost("eth0: 1=small@40 2=large@40")
}

func TestABurstGetsItsShareBetweenTwoSamples(t *testing.T) {
	const step = sampleEvery / 5
	a := busyAgent(t)
	a.offer("eth0", 2, 0)
	a.pass(2 * time.Second)
	a.wantHost("eth0: 1=small@40 2=large@20")
	a.offer("eth0", 2, 50)
	a.pass(step)
	a.loop.burst(<-a.loop.datapath.Bursts())
	a.pass(3 * step)
	a.wantHost(twoBuckets)
	a.offer("eth0", 2, 0)
	a.pass(4 * step)
	a.wantHost("eth0: 1=small@40 2=large@20")
}
