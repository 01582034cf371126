package agent

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/datapath/fake"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
)

func TestARefusedReloadChangesNothing(t *testing.T) {
	const cause = "a change to `network` or `nats` takes a restart"
	a := busyAgent(t)
	version := latest[bus.NodeStatus](a)[0].File
	if err := a.reload(twoFlows + added + "network: other"); err == nil || err.Error() != cause {
		t.Errorf("refused with %v", err)
	}
	a.pass(time.Second)
	a.wantHost(twoBuckets)
	a.wantProblems("the network file on disk is not in force: " + cause)
	a.wantLogged(1, cause)
	if now := latest[bus.NodeStatus](a)[0].File; now != version || a.host.Attaches != 1 {
		t.Errorf("the file went from %s to %s, with %d attachments in all", version, now, a.host.Attaches)
	}
	kerneltest.Check(t, a.reload(twoFlows))
	a.pass(time.Second)
	a.wantProblems()
	a.wantLogged(1, "the network file has not changed")
}

func TestAReloadThatNeedsPrivilegesIsRefusedWithoutThem(t *testing.T) {
	a := newAgent(t, fake.NewHost("eth0"), onlyABudget).start()
	a.host.OpenErr = errors.New("no privileges")
	if err := a.reload(twoFlows); !errors.Is(err, a.host.OpenErr) {
		t.Errorf("refused with %v", err)
	}
	a.wantHost("")
	a.host.OpenErr = nil
	kerneltest.Check(t, a.reload(twoFlows))
	if !strings.Contains(a.host.String(), "2=large") {
		t.Errorf("the host has %q", a.host)
	}
}

func TestAddingAndReorderingFlowsLosesNoByteAndDelaysNoStatus(t *testing.T) {
	a := newAgent(t, fake.NewHost("eth0"), twoFlows).start()
	a.offer("eth0", 1, 2)
	a.offer("eth0", 2, 4)
	a.offer("eth0", 9, 8)
	a.pass(2 * time.Second)
	for _, flows := range []string{added + small + large, large + added + small, small + large, large + small} {
		published := len(a.bus.published)
		a.pass(210 * time.Millisecond) // Between two samples.
		kerneltest.Check(t, a.reload(oneLink+flows))
		a.pass(290 * time.Millisecond)
		if len(a.bus.published) != published+1 {
			t.Fatalf("%d publications in half a second", len(a.bus.published)-published)
		}
		a.wantMbit("small", a.flow("small").Measured, 2)
		a.wantMbit("large", a.flow("large").Measured, 4)
		a.wantMbit("the load", latest[bus.LinkStatus](a)[0].Load, 14)
		if host := a.host.String(); !strings.Contains(host, " 1=small") || !strings.Contains(host, " 2=large") {
			t.Errorf("the flows have other buckets: %s", host)
		}
	}
}

func TestOnlyOtherMatchesNeedAnotherClassifier(t *testing.T) {
	a := busyAgent(t)
	kerneltest.Check(t, a.reload(strings.Replace(twoFlows, "weight: 3", "weight: 4", 1)))
	a.pass(2 * time.Second)
	a.wantHost("eth0: 1=small@8 2=large@32")
	a.wantLogged(1, "msg=attached")
	kerneltest.Check(t, a.reload(strings.Replace(twoFlows, "dst_port: 2", "dst_port: 3", 1)))
	a.wantLogged(2, "msg=attached")
}

func TestAPipelineThatCannotBeReplacedKeepsItsRates(t *testing.T) {
	a := busyAgent(t)
	a.host.AttachErr = errors.New("no memory")
	kerneltest.Check(t, a.reload(oneLink+added+small+large))
	a.offer("eth0", 3, 50)
	a.pass(2 * time.Second)
	a.wantHost(twoBuckets)
	a.wantProblems("no memory")
	a.host.AttachErr = nil
	a.pass(4 * time.Second)
	a.wantHost("eth0: 3=added@20 1=small@5 2=large@15")
	a.wantProblems()
}

func TestANodeThatLeavesTheFileRestoresItsHost(t *testing.T) {
	a := busyAgent(t)
	kerneltest.Check(t, a.reload(strings.ReplaceAll(twoFlows, "node: a", "node: b")))
	a.pass(time.Second)
	a.wantHost("")
	a.wantProblems("the network file no longer has node a, so nothing is shaped here")
}
