package control_test

import (
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

// Node a has every role. Node b's messages are at the fuzzer's mercy.
const mixed = `
coordinator: a
links:
  - {name: mine, node: a, interface: eth0, capacity: 90mbit}
  - {name: yours, node: b, interface: eth0, capacity: 60mbit}
flows:
  - {name: bounded, node: a, path: [mine, yours], min: 5mbit, max: 40mbit}
  - {name: learned, node: a, min: 1mbit, max: 70mbit, utility: {type: linear}}
  - {name: theirs, node: b, path: [mine]}
  - {name: roaming, node: b}
`

// converse runs two nodes for two seconds, passing b's messages through tamper.
// Node a must go on, say only valid things, and keep its flows in their bounds.
func converse(t *testing.T, variant uint8, tamper func(data []byte) []byte) {
	text := mixed + []string{"", "method: fgm", "method: mirror", "method: mirror"}[variant%4]
	if variant%4 == 3 {
		text = strings.Replace(text, "coordinator: a", "coordinator: b", 1)
	}
	p := plan(t, text)
	nodes, inboxes := map[string]*control.Node{}, map[string][][]byte{}
	for i, name := range []string{"a", "b"} {
		node, err := control.NewNode(control.Config{Plan: p, Name: name, Boot: wire.NewBootID(wire.Current, uint32(i+1)<<8), Background: atOnce, Send: func(to string, m *wire.Message) {
			data := m.Encode(nil)
			if name == "b" && to != name {
				inboxes["a"] = append(inboxes["a"], tamper(data))
			} else if to != name {
				inboxes["b"] = append(inboxes["b"], data)
			}
		}}, 0)
		check(t, err)
		nodes[name] = node
	}
	for now := time.Duration(0); now < 2*time.Second; now += 5 * time.Millisecond {
		for _, pair := range [][2]string{{"a", "b"}, {"b", "a"}} {
			node, inbox := nodes[pair[0]], inboxes[pair[0]]
			inboxes[pair[0]] = nil
			for _, data := range inbox {
				if m, err := wire.Decode(data); err == nil {
					check(t, node.Receive(pair[1], m, now))
				} else if pair[0] == "b" {
					t.Fatalf("a said something invalid: %v", err)
				}
			}
			if now%(25*time.Millisecond) == 0 {
				busy := sample.Flow{Offered: 1e6, Sent: 1e5, Waited: 1e5}
				node.Observe(&sample.Traffic{
					Elapsed: 25 * time.Millisecond, Flows: []sample.Flow{busy, busy},
					Links: []sample.Link{{Counted: true, Flows: []sample.Crossing{{Flow: &p.Flows[0], Bytes: 1e5}, {Flow: &p.Flows[1], Bytes: 5e4}, {Flow: &p.Flows[2], Bytes: 1e5}, {Flow: &p.Flows[3], Bytes: 1e5}}}},
				}, now)
			}
			_, err := node.Advance(now)
			check(t, err)
		}
		for i, flow := range p.File.Flows[:2] {
			if rate := nodes["a"].Rate(i); !(rate >= flow.Min && rate <= flow.Max) {
				t.Fatalf("flow %s has %v", flow.Name, rate)
			}
			if price := nodes["a"].Flow(i).Price + nodes["a"].Link(0).Price; math.IsNaN(price) || math.IsInf(price, 0) {
				t.Fatalf("a price is %v", price)
			}
		}
	}
}

// spoil puts extreme values into some of the numbers in v.
func spoil(r *rand.Rand, v reflect.Value) {
	switch {
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			spoil(r, v.Field(i))
		}
	case v.Kind() == reflect.Slice:
		if v.Len() > 0 && r.IntN(10) == 0 {
			v.Set(reflect.AppendSlice(v, v))
		}
		for i := range v.Len() {
			spoil(r, v.Index(i))
		}
	case v.CanFloat() && r.IntN(4) == 0:
		v.SetFloat([]float64{0, 5e-324, 1e-200, 1e-9, 1, 1e9, 1e200, 1e300}[r.IntN(8)])
	case v.CanUint() && r.IntN(100) == 0:
		v.SetUint([]uint64{0, 1, 5, 1 << 31, 1 << 62}[r.IntN(5)])
	}
}

func TestWellFormedNonsense(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 2))
		converse(t, uint8(seed), func(data []byte) []byte {
			m, err := wire.Decode(data)
			if err != nil {
				return data
			}
			spoil(r, reflect.ValueOf(m).Elem())
			return m.Encode(nil)
		})
	}
}

// FuzzConversation has the fuzzer flip bits all through a real conversation.
func FuzzConversation(f *testing.F) {
	for variant := range uint8(4) {
		f.Add(variant, []byte{0, 0, 50, 0x40, 9, 1, 61, 0x7f})
	}
	f.Fuzz(func(t *testing.T, variant uint8, flips []byte) {
		converse(t, variant, func(data []byte) []byte {
			if len(flips) >= 2 {
				data[int(flips[0])%len(data)] ^= flips[1]
				flips = flips[2:]
			}
			return data
		})
	})
}

func TestANodeSpeaksOnlyForItsOwn(t *testing.T) {
	s := play(t, twoLinks)
	p, west := plan(t, twoLinks), s.Node("r1")
	greed := []wire.LinkDemand{{Link: "west"}}
	greed[0].Load, greed[0].Reserved = 1000, 1000
	// Node r2 has no flow on west, and does not own it.
	for seq := uint64(1); seq < 200; seq++ {
		header := wire.Message{FileDigest: p.Digest, Method: 's', Boot: 2, Seq: seq, Round: s.Round + 1}
		report, prices := header, header
		report.Kind, report.Demands = wire.Report, append([]wire.LinkDemand{}, greed...)
		prices.Kind, prices.Quotes = wire.Prices, []wire.LinkQuote{{Link: "west"}}
		check(t, west.Receive("r2", &report, s.Now))
		check(t, s.Node("h2").Receive("r2", &prices, s.Now))
		s.wait(10 * time.Millisecond)
		check(t, s.sends(30, 60, 60))
	}
	if err := west.Receive("stranger", &wire.Message{}, s.Now); err == nil || s.Rates[0] > 31*network.Mbit {
		t.Errorf("a stranger's message gave %v", err)
	}
}

// atOnce is a background that takes no time.
func atOnce(solve func() func()) { solve()() }
