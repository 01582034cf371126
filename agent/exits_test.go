package agent

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/datapath/fake"
	"github.com/fairway-net/fairway/network"
)

const routedFlow = `
links: [{name: total, node: a, capacity: 40mbit}]
flows: [{name: f, node: a, match: {dst: 192.0.2.0/24, dst_port: 1}, path: [total], max: 6mbit}]`

// transmits checks the Mbit/s of interfaces over the next second, to within 1%.
func (a *testAgent) transmits(want map[string]float64) {
	a.t.Helper()
	before := map[string]uint64{}
	for name := range want {
		before[name] = a.host.Interface(name).Sent()
	}
	a.pass(time.Second)
	for name, mbit := range want {
		if got := float64(a.host.Interface(name).Sent()-before[name]) * 8 / 1e6; math.Abs(got-mbit) > mbit/100 {
			a.t.Errorf("at %v %s transmits %.3f Mbit/s, want %v", a.now, name, got, mbit)
		}
	}
}

func (a *testAgent) wantProblemWith(text string) {
	a.t.Helper()
	if got := latest[bus.NodeStatus](a)[0]; got.State != "degraded" || len(got.Problems) != 1 || !strings.Contains(got.Problems[0], text) {
		a.t.Errorf("at %v the node is %s with the problems %q, want one with %q", a.now, got.State, got.Problems, text)
	}
}

func TestAFlowFollowsItsRoutes(t *testing.T) {
	host := fake.NewHost("eth0", "eth1")
	a := newAgent(t, host, routedFlow).start()
	a.offer("eth0", 1, 50)
	for _, step := range []struct {
		prefix  string
		by      []string
		host    string
		problem string
	}{
		{"198.51.100.0/24", []string{"eth0"}, "", "flow f: there is no route to 192.0.2.0/24"},
		{"0.0.0.0/0", []string{"eth0"}, "eth0: 1=f@6", ""},
		{"192.0.2.128/30", []string{"eth1"}, "eth0: 1=f@6\neth1: 1=f@6", ""},
		{"192.0.2.128/30", nil, "eth0: 1=f@6", ""},
		{"0.0.0.0/0", nil, "eth0: 1=f@6", "there is no route"},
		{"192.0.2.0/24", []string{fake.Local}, "", "`direction: in`"},
	} {
		host.SetRoute(step.prefix, step.by...)
		a.pass(2 * time.Second)
		a.wantHost(step.host)
		if step.problem == "" {
			a.wantProblems()
		} else {
			a.wantProblemWith(step.problem)
		}
	}
	host.Lookups = 0
	a.pass(5 * time.Second)
	if host.Lookups > 0 {
		t.Errorf("%d route lookups while nothing changed", host.Lookups)
	}
}

func TestARateHoldsForTheSumOfItsExits(t *testing.T) {
	host := fake.NewHost("eth0", "eth1", "eth2")
	host.SetRoute("0.0.0.0/0", "eth0", "eth1", "eth2")
	a := newAgent(t, host, routedFlow).start()
	for _, step := range []struct{ offered, want [3]float64 }{
		{[3]float64{50, 0, 0}, [3]float64{6, 0, 0}},
		{[3]float64{50, 20, 0}, [3]float64{3, 3, 0}},
		{[3]float64{50, 20, 1}, [3]float64{2.5, 2.5, 1}},
		{[3]float64{9, 9, 9}, [3]float64{2, 2, 2}},
		{[3]float64{0.5, 0, 9}, [3]float64{0.5, 0, 5.5}},
		{[3]float64{1, 4, 0}, [3]float64{1, 4, 0}},
	} {
		want, sum := map[string]float64{}, 0.0
		for i, mbit := range step.offered {
			a.offer(fmt.Sprint("eth", i), 1, network.Rate(mbit))
			want[fmt.Sprint("eth", i)], sum = step.want[i], sum+step.want[i]
		}
		a.pass(time.Second)
		a.transmits(want)
		a.wantMbit("the rate", a.flow("f").Rate, 6)
		a.wantMbit("the traffic", a.flow("f").Measured, sum)
		a.wantProblems()
	}
}

func TestTakingTurnsAmongExitsGainsNothing(t *testing.T) {
	host := fake.NewHost("eth0", "eth1", "eth2")
	host.SetRoute("0.0.0.0/0", "eth0", "eth1", "eth2")
	a := newAgent(t, host, routedFlow).start()
	const turns, turn = 400, 50 * time.Millisecond
	for n := range turns {
		for i := range 3 {
			a.offer(fmt.Sprint("eth", i), 1, network.Rate(50*min((n+i)%3, 1)))
		}
		a.pass(turn)
	}
	sent := host.Interface("eth0").Sent() + host.Interface("eth1").Sent() + host.Interface("eth2").Sent()
	if mbit := float64(sent) * 8 / 1e6 / (turns * turn).Seconds(); math.Abs(mbit-6) > 0.06 {
		t.Errorf("the flow got %.3f Mbit/s", mbit)
	}
}

func TestPacketsThatPassTwoExitsCountOnce(t *testing.T) {
	host := fake.NewHost("eth0", "bond0", "vlan7")
	host.Interface("vlan7").Parent, host.Interface("bond0").Parent = "bond0", "eth0"
	host.SetRoute("0.0.0.0/0", "eth0", "vlan7", "bond0")
	a := newAgent(t, host, routedFlow).start()
	a.offer("vlan7", 1, 50)
	for _, direct := range []network.Rate{0, 2} {
		a.offer("bond0", 1, direct)
		a.pass(time.Second)
		a.transmits(map[string]float64{"eth0": 6})
		a.wantMbit("the traffic", a.flow("f").Measured, 6)
	}
}

func TestPacketsFoundWhereNoRouteLeadsAreShaped(t *testing.T) {
	host := fake.NewHost("br0", "port")
	host.Interface("br0").Parent = "port"
	host.SetRoute("0.0.0.0/0", "br0")
	a := newAgent(t, host, strings.Replace(routedFlow, "capacity:", "interface: port, capacity:", 1)).start()
	a.offer("br0", 1, 50)
	a.pass(5 * time.Second)
	a.wantHost("br0: 1=f@6\nport:")
	a.offer("port", 1, 1) // Bridged, and less than what is routed.
	a.pass(4 * time.Second)
	a.transmits(map[string]float64{"port": 6})
	a.wantLogged(1, "leave by another interface")
}

func TestASpareExitMayBeDownButNotUnshapeable(t *testing.T) {
	host := fake.NewHost("eth0", "eth1")
	host.SetRoute("0.0.0.0/0", "eth0", "eth1")
	host.AttachErr = errors.New("no memory")
	a := newAgent(t, host, routedFlow).start()
	a.pass(time.Second)
	if got := latest[bus.NodeStatus](a)[0].Problems; len(got) != 2 || !strings.HasPrefix(got[1], "flow f has a route by eth1 and is not shaped there") {
		t.Errorf("the problems are %q", got)
	}
	host.AttachErr, host.Interface("eth1").Down = nil, true
	a.pass(3 * time.Second)
	a.wantProblems()
	host.Interface("eth0").Down = true
	a.pass(2 * time.Second)
	a.wantProblems("interface eth0 is down", "interface eth1 is down")
}

func TestExitsPastTheLimitAreNamed(t *testing.T) {
	host := fake.NewHost()
	for i := range 18 {
		host.Add(fmt.Sprint("veth", i))
		host.SetRoute(fmt.Sprintf("192.0.2.%d/32", i), fmt.Sprint("veth", i))
	}
	a := newAgent(t, host, routedFlow).start()
	a.pass(time.Second)
	a.wantProblemWith("more than 16 interfaces, and is not shaped on veth16, veth17")
}

func TestAFlowThatTakesItsTunnelsPacketsIsReported(t *testing.T) {
	for match, reported := range map[string]bool{
		"dst: 0.0.0.0/0": true, "dst: 10.0.0.0/8": true, "dst: 192.0.2.9": false,
		"dst: 0.0.0.0/0, src: 192.0.2.9": false, "dst: 0.0.0.0/0, protocol: tcp": false,
	} {
		host := fake.NewHost("eth0", "wg0")
		host.Interface("wg0").Tunnel = true
		host.SetRoute("0.0.0.0/0", "eth0", "wg0")
		a := newAgent(t, host, "flows: [{name: f, node: a, match: {"+match+"}, path: [], max: 6mbit}]").start()
		a.offer("eth0", 1, 50)
		a.pass(2 * time.Second)
		a.wantProblems()
		a.offer("wg0", 1, 50)
		a.pass(2 * time.Second)
		if reported {
			a.wantProblemWith("as they enter the tunnel wg0 and as that leaves by eth0")
		} else {
			a.wantProblems()
		}
	}
}

func TestAFlowTakesOnlyThePacketsOfItsInterface(t *testing.T) {
	a := newAgent(t, fake.NewHost("wan", "lan"), `
headroom: 0%
links: [{name: down, node: a, interface: lan, capacity: 40mbit}]
flows:
  - {name: up, node: a, interface: wan, match: {dst_port: 1-2}, path: [], max: 3mbit}
  - {name: down, node: a, interface: lan, match: {dst_port: 1}, path: [down], max: 5mbit}`).start()
	a.offer("wan", 1, 50)
	a.offer("lan", 1, 50)
	a.offer("lan", 2, 10)
	a.pass(3 * time.Second)
	a.transmits(map[string]float64{"wan": 3, "lan": 15})
	a.wantMbit("the unmanaged load", latest[bus.LinkStatus](a)[0].Unmanaged, 10)
	a.wantProblems()
}

func TestAFlowOnAVLANBesideALaterOneOnItsParent(t *testing.T) {
	host := fake.NewHost("eth0", "vlan7")
	host.Interface("vlan7").Parent = "eth0"
	a := newAgent(t, host, `flows:
  - {name: tagged, node: a, interface: vlan7, match: {dst_port: 1-2}, path: [], max: 30mbit}
  - {name: rest, node: a, interface: eth0, match: {dst_port: 2}, path: [], max: 5mbit}`).start()
	a.offer("vlan7", 2, 50)
	a.pass(3 * time.Second)
	a.transmits(map[string]float64{"eth0": 30})
	a.offer("vlan7", 2, 0)
	a.offer("vlan7", 1, 50)
	a.offer("eth0", 2, 50)
	a.pass(time.Second)
	a.transmits(map[string]float64{"eth0": 35})
	a.wantProblems()
}

func TestAFlowOnAVRFIsReported(t *testing.T) {
	host := fake.NewHost("eth0")
	host.Interface("eth0").VRF = true
	a := newAgent(t, host, oneLink+small).start()
	a.pass(time.Second)
	a.wantProblemWith("flow small: eth0 is a VRF")
}

func TestALinkCountsAFlowOfAnInterfaceAboveIt(t *testing.T) {
	host := fake.NewHost("eth0", "vlan7")
	host.Interface("vlan7").Parent = "eth0"
	a := newAgent(t, host, oneLink+"  - {name: small, node: a, interface: vlan7, match: {dst_port: 1}}\n"+large).start()
	a.offer("vlan7", 1, 50)
	a.offer("eth0", 2, 50)
	a.pass(4 * time.Second)
	a.wantHost("eth0: 2=large@30\nvlan7: 1=small@10")
	a.wantProblems()
}
