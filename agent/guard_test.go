package agent

import (
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/datapath/fake"
	"github.com/fairway-net/fairway/internal/hostnet"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestAStuckBucketIsTakenAwayAndTriedAgain(t *testing.T) {
	a := busyAgent(t)
	a.offer("eth0", 2, 0)
	a.host.Interface("eth0").Stuck = true
	a.pass(1500 * time.Millisecond)
	a.transmits(map[string]float64{"eth0": 50})
	a.wantProblemWith("flow small is not limited on eth0")
	a.wantMbit("the rate without a bucket", a.flow("small").Rate, 0)

	a.host.Attaches = 0
	for range 120 {
		a.pass(500 * time.Millisecond)
		a.wantProblemWith("flow small is not limited on eth0")
	}
	if a.host.Attaches != 4 {
		t.Errorf("%d attachments in a minute, want two for each trial, after 10 s and 20 s more", a.host.Attaches)
	}
	a.host.Interface("eth0").Stuck = false
	a.offer("eth0", 2, 50)
	a.pass(20 * time.Second)
	a.wantHost(twoBuckets)
	a.wantProblems()
}

func TestBucketsGoWhileTheyWouldLosePackets(t *testing.T) {
	host := fake.NewHost("eth0", "lo")
	host.Interface("lo").Unshapeable = true
	a := newAgent(t, host, oneLink+small+"  - {name: local, node: a, interface: lo, match: {dst_port: 2}, path: [], max: 5mbit}").start()
	a.offer("eth0", 1, 50)
	for range 2 {
		a.pass(2 * time.Second)
		a.wantHost("eth0: 1=small@40\nlo:")
		a.wantProblems("lo cannot be shaped; until then its flows pass without a limit")
		host.Interface("lo").Unshapeable = false
		a.pass(2 * time.Second)
		a.wantHost("eth0: 1=small@40\nlo: 2=local@5")
		a.wantProblems()
		host.Interface("lo").Unshapeable = true
	}
}

func TestAnInterfaceThatTransmitsNothingIsReported(t *testing.T) {
	a := busyAgent(t)
	a.host.Interface("eth0").Mute = true
	a.pass(3 * time.Second)
	a.wantProblems() // Its counters might be slow.
	a.pass(4 * time.Second)
	a.wantProblemWith("interface eth0 transmits nothing")
	a.host.Interface("eth0").Mute = false
	a.pass(2 * time.Second)
	a.wantProblems()
}

func TestARootQdiscSlowerThanItsLinkIsReported(t *testing.T) {
	a := busyAgent(t)
	for mbit, reported := range map[network.Rate]bool{0: false, 32: true, 39: true, 40: false, 100: false} {
		a.host.Interface("eth0").RootLimit = hostnet.Limit{Kind: "tbf", Rate: mbit * network.Mbit}
		a.pass(7 * time.Second)
		if reported {
			a.wantProblemWith("link wan has a capacity of 40 Mbit/s, but the tbf qdisc of eth0 passes only " + (mbit * network.Mbit).String())
		} else {
			a.wantProblems()
		}
	}
}

func TestPacketsThatReachALinkPastTheirBucketAreReported(t *testing.T) {
	a := newAgent(t, fake.NewHost("eth0", "eth1"), oneLink+strings.Replace(small, "eth0", "eth1", 1)).start()
	a.offer("eth0", 1, 30)
	a.pass(2 * time.Second)
	a.wantProblems() // The meters may lag.
	a.pass(3 * time.Second)
	a.wantProblems("packets get past their flows' buckets: link wan carries 30 Mbit/s that match the flows of node a, which sends 0 bit/s of them there")
	a.offer("eth0", 1, 0)
	a.pass(2 * time.Second)
	a.wantProblems()
}

func TestAFileWithAnUnshapeableInterfaceChangesNothing(t *testing.T) {
	bad := twoFlows + strings.Replace(added, "eth0", "ifb0", 1)
	a := busyAgent(t)
	a.host.Add("ifb0")
	a.host.Interface("ifb0").Unshapeable = true
	if err := a.reload(bad); err == nil || err.Error() != "flow added: ifb0 cannot be shaped" {
		t.Errorf("the reload gives %v", err)
	}
	kerneltest.Check(t, a.loop.datapath.Close())
	for range 2 { // The first must not keep the namespace.
		next := newAgent(t, a.host, bad)
		if _, err := open(next.config, next.env); err == nil || err.Error() != "flow added: ifb0 cannot be shaped" {
			t.Errorf("the start gives %v", err)
		}
	}
	a.wantHost(twoBuckets)
}
