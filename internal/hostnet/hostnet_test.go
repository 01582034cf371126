package hostnet

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// namespace has the interfaces e1 to e3, which are up.
type namespace struct {
	*Host
	t    testing.TB
	host *testbed.Host
}

func newNamespace(t testing.TB) *namespace {
	_, hosts := Chain(t, "a")
	n := &namespace{t: t, host: hosts[0]}
	for i := 1; i <= 3; i++ {
		n.run(fmt.Sprintf("ip link add e%d up type veth peer name p%[1]d; ip link set p%[1]d up", i))
	}
	Check(t, n.host.Do(func() (err error) { n.Host, err = Open(); return err }))
	t.Cleanup(func() { Check(t, n.Close()) })
	return n
}

func (n *namespace) run(lines string) {
	n.t.Helper()
	for line := range strings.SplitSeq(lines, ";") {
		Run(n.t, n.host, line)
	}
}

func (n *namespace) exits(dst string) Exits {
	n.t.Helper()
	prefix := netip.MustParsePrefix(dst)
	all, err := n.Exits([]netip.Prefix{prefix})
	Check(n.t, err)
	return all[prefix]
}

// becomes asks only when told of a change, as an agent does.
func (n *namespace) becomes(dst, want string) {
	n.t.Helper()
	got := "nothing new"
	Eventually(n.t, func() error {
		if n.Changed() {
			got = strings.Join(slices.Sorted(slices.Values(n.exits(dst).Interfaces)), " ")
		}
		if got != want {
			return fmt.Errorf("%s leaves by %q, want %q", dst, got, want)
		}
		return nil
	})
}

func TestFollowsEveryKindOfRoute(t *testing.T) {
	for family, c := range map[string]struct{ dst, inside, outside, gateway string }{
		"-4": {"203.0.113.0/24", "203.0.113.77", "198.51.100.0/24", "192.0.2.1"},
		"-6": {"2001:db8:1::/48", "2001:db8:1::77", "2001:db8:2::/48", "2001:db8::1"},
	} {
		n := newNamespace(t)
		Check(t, n.host.Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/nexthop_compat_mode", []byte("0"), 0) }))
		n.exits(c.dst)
		words := strings.NewReplacer("ip ", "ip "+family+" ", "DST", c.dst, "INSIDE", c.inside, "OUTSIDE", c.outside, "VIA", "via "+c.gateway+" onlink")
		for _, step := range [][2]string{
			{"ip route add OUTSIDE dev e3; ip route add default dev e1", "e1"},
			{"ip route replace default dev e2", "e2"},
			{"ip route add INSIDE dev e1", "e1 e2"},
			{"ip route del INSIDE; ip route add default dev e3 table 1000", "e2 e3"},
			{"ip route del default; ip route replace unreachable default table 1000", ""},
			{"ip route add DST nexthop VIA dev e1 nexthop VIA dev e3", "e1 e3"},
			{"ip route del DST; ip nexthop add id 1 dev e2; ip route add DST nhid 1", "e2"},
			{"ip nexthop replace id 1 dev e1", "e1"},
			{"ip nexthop add id 2 dev e2; ip -0 nexthop add id 9 group 1/2; ip route replace DST nhid 9", "e1 e2"},
			{"ip -0 nexthop del id 1", "e2"},
			{"ip -0 nexthop del id 9; ip route add DST dev e3", "e3"},
			{"ip link set e3 down", ""},
		} {
			n.run(strings.ReplaceAll(words.Replace(step[0]), family+" -0 ", ""))
			n.becomes(c.dst, step[1])
		}
	}
}

func TestTheHostsOwnAddresses(t *testing.T) {
	n := newNamespace(t)
	n.run("ip address add 192.0.2.1/24 dev e1; ip address add 2001:db8::1/64 dev e1 nodad; ip address add fe80::1/64 dev e2 nodad; " +
		"ip route add default dev e2; ip route add local default dev lo table 100; ip -6 route add ::1 dev lo")
	for dst, want := range map[string]Exits{
		"192.0.2.1/32":    {Local: true},
		"2001:db8::1/128": {Local: true},
		"127.0.0.0/24":    {Local: true},
		"192.0.2.0/25":    {Interfaces: []string{"e1", "e2"}},
		"0.0.0.0/0":       {Interfaces: []string{"e2", "e1"}},
		"::/0":            {Interfaces: []string{"e1"}},
		"fe80::9/128":     {Interfaces: []string{"e2"}},
	} {
		Eventually(t, func() error {
			n.Changed()
			if got := n.exits(dst); !reflect.DeepEqual(got, want) {
				return fmt.Errorf("%s has %+v, want %+v", dst, got, want)
			}
			return nil
		})
	}
}

func (n *namespace) addRoutes(count int, last string) {
	var batch strings.Builder
	for i := range count {
		fmt.Fprintf(&batch, "route add %d.%d.%d.0/24 dev e1\n", 11+i>>16, i>>8&255, i&255)
	}
	path := filepath.Join(n.t.TempDir(), "batch")
	Check(n.t, os.WriteFile(path, []byte(batch.String()+last), 0o600))
	n.run("ip -batch " + path)
}

func TestARouteWhoseEventWasLostIsFound(t *testing.T) {
	n := newNamespace(t)
	n.exits("203.0.113.0/24")
	n.addRoutes(5000, "route add 203.0.113.0/24 dev e2\n")
	n.becomes("203.0.113.0/24", "e2")
}

func TestChangesDuringAListingAreKept(t *testing.T) {
	n := newNamespace(t)
	n.addRoutes(2000, "")
	n.exits("0.0.0.0/0")
	n.Changed()
	n.routes.need, n.routes.next = needSoon, nil
	for n.routes.next == nil || len(n.routes.next.destinations[netip.MustParsePrefix("0.0.0.0/0")].hops) == 0 {
		n.routes.need = needSoon
		n.listRoutes(listingSlice / 500)
	}
	n.run("ip route add 1.0.0.0/24 dev e2") // The listing has passed its place.
	for n.routes.next != nil {
		n.Changed()
	}
	if got := n.exits("0.0.0.0/0").Interfaces; !slices.Equal(got, []string{"e1", "e2"}) {
		t.Errorf("the exits are %v", got)
	}
}

func TestAQuietHostCostsNoAllocation(t *testing.T) {
	n := newNamespace(t)
	n.exits("0.0.0.0/0")
	Eventually(t, func() error {
		if allocations := testing.AllocsPerRun(10, func() { n.Changed() }); allocations > 0 {
			return fmt.Errorf("%v allocations", allocations)
		}
		return nil
	})
}

func TestDescribesStacksAndTunnels(t *testing.T) {
	n := newNamespace(t)
	n.run("ip link add br0 type bridge; ip link set e1 master br0; ip link set e2 master br0; " +
		"ip link add mac0 link br0 mtu 1400 type macvlan; ip link add vx0 type vxlan id 1 dstport 4789 dev e3")
	for name, want := range map[string]*Interface{
		"e1":     {MTU: 1500},
		"br0":    {MTU: 1500, Lower: []string{"e1", "e2"}},
		"mac0":   {MTU: 1400, Lower: []string{"br0", "e1", "e2"}},
		"vx0":    {MTU: 1450, Tunnel: true},
		"absent": nil,
	} {
		if got, err := n.Describe(name); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s is %+v (%v), want %+v", name, got, err, want)
		}
	}
}

func TestDescribesAVRF(t *testing.T) {
	NeedDevice(t, "vrf")
	n := newNamespace(t)
	n.run("ip link add blue mtu 1500 type vrf table 7; ip link set e1 master blue")
	if got, err := n.Describe("blue"); err != nil || !reflect.DeepEqual(got, &Interface{MTU: 1500, Lower: []string{"e1"}, VRF: true}) {
		t.Errorf("it is %+v: %v", got, err)
	}
}

func wantLimits(t *testing.T, cases map[string]Limit) {
	n := newNamespace(t)
	n.run("tc qdisc add dev e2 root tbf rate 1mbit burst 9k limit 9k")
	for setup, want := range cases {
		n.run(strings.NewReplacer("qdisc ", "tc qdisc add dev e1 ", "class ", "tc class add dev e1 ").Replace(setup))
		if got, err := n.RootLimit("e1"); err != nil || got != want {
			t.Errorf("%s: the limit is %+v (%v), want %+v", setup, got, err, want)
		}
		n.run("tc qdisc del dev e1 root")
	}
}

func TestRootLimits(t *testing.T) {
	const top = "qdisc root handle 1: htb default 2; class parent 1: classid 1:1 htb rate 30mbit; "
	wantLimits(t, map[string]Limit{
		"qdisc root pfifo": {},
		"qdisc root tbf rate 40mbit burst 9k limit 90k":                 {"tbf", 40 * network.Mbit},
		"qdisc root tbf rate 40gbit burst 9m limit 90m":                 {"tbf", 40 * network.Gbit},
		top + "class parent 1:1 classid 1:2 htb rate 1mbit ceil 50mbit": {"htb", 30 * network.Mbit},
		top + "class parent 1:1 classid 1:2 htb rate 45mbit":            {"htb", 45 * network.Mbit},
		top + "class parent 1:1 classid 1:3 htb rate 1mbit":             {},
	})
}

func TestRootLimitsOfNetemAndCAKE(t *testing.T) {
	NeedQdisc(t, "netem")
	NeedQdisc(t, "cake")
	wantLimits(t, map[string]Limit{
		"qdisc root netem delay 10ms":             {},
		"qdisc root netem delay 10ms rate 20mbit": {"netem", 20 * network.Mbit},
		"qdisc root cake":                         {},
		"qdisc root cake bandwidth 25mbit":        {"cake", 25 * network.Mbit},
		"qdisc root handle 1: netem rate 20mbit; qdisc parent 1:1 tbf rate 8mbit burst 9k limit 9k": {"tbf", 8 * network.Mbit},
	})
}

// BenchmarkRoutes lists a tenth of the Internet's routes.
func BenchmarkRoutes(b *testing.B) {
	const routes = 100_000
	n := newNamespace(b)
	n.addRoutes(routes, "")
	for b.Loop() {
		n.routes.current = nil
		if exits := n.exits("0.0.0.0/0"); exits.Pending || len(exits.Interfaces) != 1 {
			b.Fatalf("the exits are %+v", exits)
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*routes), "ns/route")
}
