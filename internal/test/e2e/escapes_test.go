package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// twoUplinks has a gateway g between a host h and a server s, which it reaches by u1 or u2.
func twoUplinks(t *testing.T, flows string) (*lab, *subscriber) {
	l := newLab(t, "h-g", "g-u1", "g-u2", "u1-s", "u2-s")
	Check(t, l.hosts["g"].RouteTo(l.hosts["s"], l.hosts["u1"]))
	l.write("flows:\n" + flows)
	l.start("g")
	return l, l.subscribe("g", "nats://127.0.0.1:4222")
}

// uplinksCarry requires these Mbit/s on the way to u1 and to u2.
func (l *lab) uplinksCarry(want ...float64) {
	l.Helper()
	Holds(l, holdWindows, func() error { return within(0.04, l.transmitted("g", "to-u1", "to-u2"), want...) })
}

func (l *lab) strictStatus(host string, exitStatus int, text string) func() error {
	return func() error {
		p := l.spawn(host, binary, "status", "--strict", "--config", l.config)
		if got := p.status(l); got != exitStatus {
			return fmt.Errorf("status exits with %d, want %d:\n%s", got, exitStatus, p)
		}
		return p.says(text)()
	}
}

func TestALimitHoldsUnderPolicyRouting(t *testing.T) {
	t.Parallel()
	l, observer := twoUplinks(t, "- {name: f, node: g, match: {src: $h, dst: $s}, path: [], max: 6mbit}")
	flood := l.stream("h", "s", traffic.Spec{Port: 1, UDP: 30 * network.Mbit})
	l.run("g", "ip route add default via $u2 dev to-u2 onlink table 7")
	l.run("g", "ip rule add from $h lookup 7")
	l.uplinksCarry(0, 6)

	l.run("g", "ip rule add ipproto udp dport 2 lookup main")
	light := l.stream("h", "s", traffic.Spec{Port: 2, UDP: 2 * network.Mbit})
	l.uplinksCarry(2, 4)
	light.Stop()
	second := l.stream("h", "s", traffic.Spec{Port: 2, UDP: 30 * network.Mbit})
	l.uplinksCarry(3, 3)
	l.reported(func() error {
		return within(0.03, []network.Rate{observer.rate("flow.f", "rate_bps"), observer.rate("flow.f", "measured_bps")}, 6, 6)
	})
	flood.Stop()
	l.expect(streams(second), 6)
	Eventually(t, l.strictStatus("g", 0, ""))
}

func TestALimitFollowsIPv6RulesAndNexthops(t *testing.T) {
	t.Parallel()
	l, _ := twoUplinks(t, "- {name: f, node: g, match: {dst: '$s/6'}, path: [], max: 6mbit}")
	Check(t, l.hosts["g"].Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/nexthop_compat_mode", []byte("0"), 0) }))
	l.stream("h", "s", traffic.Spec{Port: 1, UDP: 30 * network.Mbit, IPv6: true})
	l.run("g", "ip -6 nexthop add id 1 via $u2/6 dev to-u2 onlink")
	l.run("g", "ip -6 route add default nhid 1 table 7")
	l.run("g", "ip -6 rule add from $h/6 lookup 7")
	l.uplinksCarry(0, 6)
	l.run("g", "ip -6 route del $s/6")
	Eventually(t, l.shapesOnly("g", "to-u2"))
	l.run("g", "ip -6 nexthop replace id 1 via $u1/6 dev to-u1 onlink")
	l.uplinksCarry(6, 0)
}

func TestTheSamePacketsOnTwoInterfaces(t *testing.T) {
	t.Parallel()
	l, _ := twoUplinks(t, `
- {name: up, node: g, interface: to-u1, match: {dst: 0.0.0.0/0}, path: [], max: 3mbit}
- {name: down, node: g, interface: to-h, match: {dst: 0.0.0.0/0}, path: [], max: 5mbit}`)
	l.expect(streams(l.stream("h", "s", traffic.Spec{Port: 1, UDP: 30 * network.Mbit}), l.stream("s", "h", traffic.Spec{Port: 1, UDP: 30 * network.Mbit})), 3, 5)
}

func TestPacketsThatPassTwoExitsAreShapedAsOnce(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-b")
	for _, line := range []string{
		"ip link add upper link to-b up type macvlan", "ip route replace $b dev upper src $a", "ip route add default via $b dev to-b onlink",
	} {
		l.run("a", line)
	}
	l.write("flows: [{name: f, node: a, match: {dst: $b}, path: [], max: 20mbit}]")
	l.start("a")
	Eventually(t, l.shapesOnly("a", "to-b", "upper"))
	l.expect(streams(l.tcp("a", "b", 1)), 20)
}

func TestABucketThatSendsNothingLetsItsFlowPass(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-b")
	l.write("flows: [{name: f, node: a, interface: to-b, match: {dst_port: 1}, path: [], max: 5mbit}]")
	l.start("a")
	flow := streams(l.stream("a", "b", traffic.Spec{Port: 1, UDP: 20 * network.Mbit}))
	l.expect(flow, 5)
	// Another tool sends all that comes to Fairway's device to one that is down.
	device := fmt.Sprint("fway", l.index("a", "to-b"))
	l.run("a", "ip link add nowhere type veth")
	l.run("a", "tc qdisc add dev "+device+" clsact")
	l.run("a", "tc filter add dev "+device+" egress u32 match u32 0 0 action mirred egress redirect dev nowhere")
	l.expect(flow, 20)
	Eventually(t, l.strictStatus("a", 1, "flow f is not limited on to-b"))
	l.expect(flow, 5) // The trial has a new device.
	Eventually(t, l.strictStatus("a", 0, ""))
}

func TestWrongFilesDoNotHaveACleanStatus(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-b:40mbit")
	l.write("flows: [{name: downloads, node: a, match: {dst: $a}, path: [], max: 5mbit}]")
	l.start("a")
	Eventually(t, l.strictStatus("a", 1, "direction: in"))
	Eventually(t, l.shapesOnly("a"))
	l.reload("links: [{name: wan, node: a, interface: to-b, capacity: 50mbit}]", "a")
	Eventually(t, l.strictStatus("a", 1, "link wan has a capacity of 50 Mbit/s, but the tbf qdisc of to-b passes only 40 Mbit/s"))
	l.run("a", "tc qdisc change dev to-b root tbf rate 50mbit burst 30k latency 50ms")
	Eventually(t, l.strictStatus("a", 0, ""))
}

func (l *lab) index(host, name string) int {
	link, err := l.hosts[host].Netlink.LinkByName(name)
	Check(l, err)
	return link.Attrs().Index
}

// shapesOnly is the condition that just these interfaces have buckets.
func (l *lab) shapesOnly(host string, names ...string) func() error {
	return func() error {
		devices := l.run(host, "ip -brief link show type ifb")
		found := strings.Count(devices, "fway") == len(names)
		for _, name := range names {
			found = found && strings.Contains(devices, fmt.Sprintf("fway%d ", l.index(host, name)))
		}
		if !found {
			return fmt.Errorf("want devices for %v, and there are:\n%s", names, devices)
		}
		return nil
	}
}

// transmitted measures interfaces for a window. A few stray frames count as nothing.
func (l *lab) transmitted(host string, names ...string) []network.Rate {
	read := func() (bytes []uint64, at time.Time) {
		for _, name := range names {
			link, err := l.hosts[host].Netlink.LinkByName(name)
			Check(l, err)
			bytes = append(bytes, link.Attrs().Statistics.TxBytes)
		}
		return bytes, time.Now()
	}
	before, began := read()
	time.Sleep(window)
	after, ended := read()
	rates := make([]network.Rate, len(names))
	for i := range rates {
		if bytes := after[i] - before[i]; bytes > 1000 {
			rates[i] = network.Rate(8 * float64(bytes) / ended.Sub(began).Seconds())
		}
	}
	return rates
}
