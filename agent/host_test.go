package agent

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/datapath/fake"
)

func TestLateRemovedRecreatedAndDownInterfaces(t *testing.T) {
	const waiting = `waiting for interface eth0, which does not exist; did you mean "eth00"?`
	a := newAgent(t, fake.NewHost("eth00"), twoFlows).start()
	a.offer("eth0", 1, 50)
	a.offer("eth0", 2, 50)
	for range 2 {
		a.pass(time.Second)
		a.wantProblems(waiting)
		a.wantMbit("the rate without a bucket", a.flow("small").Rate, 0)
		a.host.Add("eth0")
		a.pass(250 * time.Millisecond)
		if a.host.String() == "" {
			t.Error("a new interface has to wait for the next verification")
		}
		a.pass(2 * time.Second)
		a.wantHost(twoBuckets)
		a.wantProblems()
		a.host.Remove("eth0")
	}
	a.wantLogged(2, "msg=resolved")
	a.wantLogged(0, "setting an interface up again")

	a.host.Add("eth0") // Before the agent has missed it.
	a.pass(2 * time.Second)
	a.wantHost(twoBuckets)
	a.wantLogged(1, "eth0 was replaced by another interface")

	a.host.Interface("eth0").Down = true
	a.pass(1500 * time.Millisecond)
	a.wantProblems("interface eth0 is down")
	a.host.Interface("eth0").Down = false
	a.pass(1500 * time.Millisecond)
	a.wantProblems()
}

func TestTwoNamesOfAnInterfaceShareAPipeline(t *testing.T) {
	host := fake.NewHost("eth0")
	host.Interface("eth0").AltName = "uplink"
	newAgent(t, host, oneLink+small+strings.Replace(large, "eth0", "uplink", 1)).start().wantHost(twoBuckets)
}

func TestDamageIsRepaired(t *testing.T) {
	a := busyAgent(t)
	a.host.Damage("eth0")
	a.pass(time.Second)
	if !strings.Contains(a.host.String(), "2=large") {
		t.Errorf("after a second the host has %q", a.host)
	}
	a.pass(2 * time.Second)
	a.wantHost(twoBuckets)
	a.wantLogged(1, `msg="setting an interface up again" interface=eth0`)
}

func TestAFailedRepairIsRetriedOnceASecond(t *testing.T) {
	a := busyAgent(t)
	a.host.AttachErr, a.host.Attaches = errors.New("no memory"), 0
	a.host.Damage("eth0")
	for range 50 {
		a.host.Add("eth1") // Changes must not hurry it.
		a.pass(100 * time.Millisecond)
	}
	if a.host.Attaches != 5 {
		t.Errorf("%d attempts in 5 s", a.host.Attaches)
	}
	a.wantProblems("no memory")
	a.wantLogged(1, "setting an interface up again")
	a.host.AttachErr = nil
	a.pass(3 * time.Second)
	a.wantHost(twoBuckets)
	a.wantProblems()
}

func TestAFailedWriteIsRetried(t *testing.T) {
	a := busyAgent(t)
	a.host.WriteErr = errors.New("no memory")
	a.offer("eth0", 9, 20)
	a.pass(5 * time.Second) // The rates come to rest, so no later change hides the failure.
	a.wantHost(twoBuckets)
	a.wantProblems("no memory")
	a.wantMbit("the published rate", a.flow("small").Rate, 10)
	a.host.WriteErr = nil
	a.pass(5 * time.Second)
	a.wantHost("eth0: 1=small@5 2=large@15")
	a.wantProblems()
}

func TestABypassedClassifierIsReported(t *testing.T) {
	a := busyAgent(t)
	a.host.Interface("eth0").Bypassed = true
	a.pass(2 * time.Second)
	a.wantProblems() // It might be a deep queue.
	a.pass(2 * time.Second)
	a.wantProblems("most traffic leaves eth0 uncounted and unshaped: another egress filter or TCX program runs first and takes it")
	a.host.Interface("eth0").Bypassed = false
	a.pass(2 * time.Second)
	a.wantProblems()
}

func TestADryRunCountsAndMakesNoBucket(t *testing.T) {
	a := newAgent(t, fake.NewHost("eth0"), twoFlows)
	a.config.DryRun = true
	a.start()
	a.offer("eth0", 1, 50)
	a.offer("eth0", 2, 50)
	a.pass(3 * time.Second)
	a.wantHost("eth0:")
	a.wantMbit("the rate", a.flow("large").Rate, 30)
	a.wantMbit("the traffic", a.flow("large").Measured, 50)
	if !latest[bus.NodeStatus](a)[0].DryRun {
		t.Error("the status does not say that this is a dry run")
	}
}

func TestSteadyTrafficCausesNoWrites(t *testing.T) {
	a := busyAgent(t)
	a.host.Attaches, a.host.Writes = 0, 0
	a.pass(10 * time.Second)
	if a.host.Attaches+a.host.Writes > 0 {
		t.Errorf("%d attachments and %d writes", a.host.Attaches, a.host.Writes)
	}
}
