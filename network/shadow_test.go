package network

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/internal/text/ipproto"
)

type packet struct {
	src, dst         netip.Addr
	protocol, dscp   uint8
	srcPort, dstPort uint16
}

// fits is the definition of a match, written the obvious way.
func fits(m *Match, p packet) bool {
	address := func(list []netip.Prefix, a netip.Addr) bool {
		return len(list) == 0 || slices.ContainsFunc(list, func(p netip.Prefix) bool { return p.Contains(a) })
	}
	port := func(list []PortRange, n uint16) bool {
		return len(list) == 0 || ipproto.HasPorts(p.protocol) &&
			slices.ContainsFunc(list, func(r PortRange) bool { return r.First <= n && n <= r.Last })
	}
	number := func(list []uint8, n uint8) bool { return len(list) == 0 || slices.Contains(list, n) }
	return number(m.Protocols, p.protocol) && number(m.DSCPs, p.dscp) &&
		port(m.SrcPorts, p.srcPort) && port(m.DstPorts, p.dstPort) && address(m.Src, p.src) && address(m.Dst, p.dst)
}

func pick[T any](rng *rand.Rand, from ...T) []T {
	var list []T
	for range rng.IntN(2) * (1 + rng.IntN(2)) {
		list = append(list, from[rng.IntN(len(from))])
	}
	return list
}

func TestShadowsAgainstEveryPacket(t *testing.T) {
	var prefixes []netip.Prefix
	for s := range strings.FieldsSeq("0.0.0.0/0 0.0.0.0/1 128.0.0.0/1 255.255.255.255/32 ::/0 ::/1 8000::/1") {
		prefixes = append(prefixes, netip.MustParsePrefix(s))
	}
	ports := []PortRange{{1, 65535}, {1, 9}, {10, 65535}}

	// One packet of each kind that those entries can tell apart.
	var packets []packet
	for _, family := range [][]string{{"1.0.0.0", "200.0.0.0", "255.255.255.255"}, {"::1", "f000::"}} {
		for i := range len(family) * len(family) {
			src, dst := netip.MustParseAddr(family[i/len(family)]), netip.MustParseAddr(family[i%len(family)])
			for _, protocol := range []uint8{1, 6, 17, 47, 132} {
				for j := range uint16(18) {
					packets = append(packets, packet{src, dst, protocol, uint8(j / 9), j % 3 * 5, j / 3 % 3 * 5})
				}
			}
		}
	}

	rng := rand.New(rand.NewPCG(1, 2))
	byOne, bySeveral := 0, 0
	for range 500 {
		f := &File{}
		for i := range 12 {
			f.Flows = append(f.Flows, Flow{Name: fmt.Sprint(i), Match: &Match{
				Src: pick(rng, prefixes...), Dst: pick(rng, prefixes...), Protocols: pick[uint8](rng, 1, 6, 17),
				SrcPorts: pick(rng, ports...), DstPorts: pick(rng, ports...), DSCPs: pick[uint8](rng, 0),
			}})
			f.origin.flows.add(entryOrigin{line: int32(i + 1)})
		}
		matches, takes := make([]bool, len(f.Flows)), make([]bool, len(f.Flows))
		for _, p := range packets {
			taken := false
			for i, flow := range f.Flows {
				if fits(flow.Match, p) {
					matches[i], takes[i], taken = true, takes[i] || !taken, true
				}
			}
		}
		var want []string
		for i := range f.Flows {
			if matches[i] && !takes[i] {
				want = append(want, fmt.Sprintf("%d: it is shadowed", i+1))
			}
		}
		var r report
		f.checkShadows(&r)
		wantProblems(t, r.err("net.yaml"), want...)
		for _, p := range r.problems {
			if strings.Contains(p.Cause, " and flow") {
				bySeveral++
			} else {
				byOne++
			}
		}
	}
	if byOne < 100 || bySeveral < 100 {
		t.Errorf("only %d flows were shadowed by one flow and %d by several", byOne, bySeveral)
	}
}

func TestAFlowShadowsOnlyOnItsOwnInterface(t *testing.T) {
	for places, shadowed := range map[[2]string]bool{
		{"node: a, interface: up", "node: a, interface: down"}: false,
		{"node: a, interface: up", "node: a"}:                  false,
		{"node: a, interface: up", "node: a, interface: up"}:   true,
		{"node: a", "node: a, interface: up"}:                  true,
		{"node: a, interface: up", "node: b, interface: down"}: true,
	} {
		_, err := Parse("net.yaml", fmt.Appendf(nil, "flows:\n- {name: f, %s, match: {dst: 0.0.0.0/0}}\n- {name: g, %s, match: {dst: 192.0.2.0/24}}\n", places[0], places[1]))
		if shadowed {
			wantProblems(t, err, "3: it is shadowed")
		} else if err != nil {
			t.Errorf("%v: %v", places, err)
		}
	}
}

// meshYAML has a flow between every two of 128 subnets: the most that agents run.
func meshYAML() string {
	var b strings.Builder
	b.WriteString("flows:\n")
	for i := range maxLiveFlows {
		fmt.Fprintf(&b, "- {name: f%d, node: n, match: {src: 10.0.%d.0/24, dst: 10.1.%d.0/24}}\n", i, i/128, i%128)
	}
	return b.String()
}

func TestShadowOfAFullMesh(t *testing.T) {
	_, err := Parse("net.yaml", []byte(meshYAML()+
		"- {name: covered, match: {src: 10.0.0.0/17, dst: 10.1.0.0/17}}\n"+
		"- {name: wider, match: {src: 10.0.0.0/17, dst: 10.1.0.0/16}}\n"))
	wantProblems(t, err, "16386: and 16379 more")
}

func TestShadowSearchOutOfWorkReportsNothing(t *testing.T) {
	flows := make([]Flow, 5000)
	for i := range flows {
		flows[i].Match = &Match{DstPorts: []PortRange{{uint16(i + 1), uint16(i + 1)}}}
	}
	addresses := newAddressAxis(flows)
	var earlier regionIndex
	for i, flow := range flows {
		earlier.add(i, addresses.regions(flow.Match))
	}
	all, everyFlow := addresses.regions(&Match{DstPorts: []PortRange{{1, 5000}}}), func(int) bool { return true }
	if got := earlier.shadowingFlows(all, everyFlow); got != nil {
		t.Errorf("got %d takers without a reserve, want none", len(got))
	}
	earlier.work = shadowReserve
	if got := earlier.shadowingFlows(all, everyFlow); len(got) != len(flows) {
		t.Errorf("got %d takers, want %d", len(got), len(flows))
	}
}
