package lab

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func tryPlan(t *testing.T, text string, scale float64) (*Plan, error) {
	t.Helper()
	file, err := network.Parse("test", []byte(text))
	kerneltest.Check(t, err)
	return NewPlan(t.Context(), file, Choices{Scale: scale})
}

func planOf(t *testing.T, text string, scale float64) *Plan {
	t.Helper()
	p, err := tryPlan(t, text, scale)
	kerneltest.Check(t, err)
	kerneltest.Check(t, p.File.Check(network.Live))
	return p
}

func TestExamplesBecomeLiveFiles(t *testing.T) {
	paths, _ := filepath.Glob("../../examples/*.yaml")
	if len(paths) == 0 {
		t.Fatal("no examples")
	}
	for _, path := range append(paths, "../../examples/mininet/network.yaml") {
		file, err := network.Load(path)
		kerneltest.Check(t, err)
		p, err := NewPlan(t.Context(), file, Choices{})
		kerneltest.Check(t, err)
		kerneltest.Check(t, p.File.Check(network.Live))
		for i, flow := range file.Flows {
			if got := p.File.Flows[i]; got.Name != flow.Name || flow.Path != nil && !slices.Equal(got.Path, flow.Path) || flow.Node != "" && got.Node != flow.Node {
				t.Errorf("%s: flow %+v became %+v", path, flow, got)
			}
		}
	}
}

func TestOptimumScalesWithTheNetwork(t *testing.T) {
	const links = "links: [{name: a, capacity: 9gbit}, {name: b, capacity: 4gbit}]\nflows:\n"
	for name, flows := range map[string]string{
		"one alpha": `
  - {name: x, path: [a, b], utility: {type: alpha, alpha: 2}}
  - {name: y, path: [a], weight: 3, utility: {type: alpha, alpha: 2}}`,
		"mixed": `
  - {name: log, path: [a, b], weight: 900}
  - {name: alpha, path: [a], weight: 2000, utility: {type: alpha, alpha: 3}}
  - {name: quadratic, path: [a], utility: {type: quadratic, a: 3, c: 0.001}}
  - {name: linear, path: [a], weight: 0.5, utility: {type: linear}}
  - {name: floor, path: [b], min: 2gbit}
  - {name: ceiling, path: [b], weight: 9000, max: 1gbit}`,
	} {
		whole, small := planOf(t, links+flows, 1), planOf(t, links+flows, 0)
		load := network.Rate(0)
		for i, rate := range small.optimum {
			if want := whole.optimum[i] * network.Rate(small.factor); !(math.Abs(float64(rate/want)-1) < 1e-4) {
				t.Errorf("%s: flow %d gets %v, want %v", name, i, rate, want)
			}
			load += rate * network.Rate(len(small.File.Flows[i].Path))
		}
		if load > Budget || load < Budget/2 {
			t.Errorf("%s: the links carry %v", name, load)
		}
	}
}

func TestLinksThatBeginTogetherShareANode(t *testing.T) {
	p := planOf(t, `
links: [{name: trunk, capacity: 9mbit}, {name: left, capacity: 5mbit}, {name: right, capacity: 5mbit}, {name: own, node: n1, capacity: 1mbit}]
flows: [{name: l, path: [trunk, left]}, {name: r, path: [trunk, right]}, {name: s, path: [right]}]`, 0)
	var got []string
	for _, link := range p.File.Links {
		got = append(got, link.Node)
	}
	if want := []string{"n1_", "n2", "n2", "n1"}; !slices.Equal(got, want) || p.File.Flows[2].Node != "n2" || p.factor != 1 {
		t.Errorf("nodes are %v, want %v, in\n%s", got, want, p.text("token"))
	}
}

func TestLiveFileIsFilledInAndSaysSo(t *testing.T) {
	p := planOf(t, `
method: mirror
links:
  - {name: lan, node: sink, interface: eth0, capacity: 50mbit}
  - {name: wan, node: sink, interface: eth1, capacity: 20mbit}
  - {name: total, node: sink, capacity: 10mbit}
flows:
  - {name: learned, node: sink, interface: eth1}
  - {name: counted, node: sink, path: [total]}
  - {name: free, node: other, path: []}`, 0)
	if flows := p.File.Flows; !slices.Equal(flows[0].Path, []int{1}) || p.File.Links[2].Interface != "" || flows[2].Max != 50*network.Mbit || p.receivers[0] == "sink" {
		t.Errorf("the file is\n%s", p.text("token"))
	}
	for _, text := range []string{": learned.", ": total.", ": free.", "coordinator"} {
		if !strings.Contains(strings.Join(p.Notes, "\n"), text) {
			t.Errorf("no %q in %q", text, p.Notes)
		}
	}
}

func TestRefusals(t *testing.T) {
	many := func(n int, entry string) string {
		text := "links: [{name: a, capacity: 1mbit}]\nflows:\n"
		for i := range n {
			text += fmt.Sprintf("  - {name: f%[1]d, path: [a]"+entry+"}\n", i)
		}
		return text
	}
	for _, c := range []struct {
		text, want string
		scale      float64
	}{
		{many(0, ""), "at least one flow", 0},
		{many(MaxFlows+1, ""), "1025 flows", 0},
		{many(MaxNodes+1, ", node: h%[1]d"), "65 nodes", 0},
		{many(1, ""), "link a has 1 kbit/s", 0.001},
	} {
		if _, err := tryPlan(t, c.text, c.scale); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestQueueingKeysReachTheAgents(t *testing.T) {
	p := planOf(t, `
root_qdisc: replace
links: [{name: a, capacity: 9mbit}, {name: b, capacity: 4mbit, schedule: true}]
flows: [{name: x, path: [a, b], queue: 12.5ms}, {name: y, path: [b]}]`, 0)
	file, err := network.Parse("lab", []byte(p.text("token")), network.Live)
	kerneltest.Check(t, err)
	if !file.ReplaceRootQdisc || file.Links[0].Schedule || !file.Links[1].Schedule ||
		file.Flows[0].QueueTime.Microseconds() != 12500 || file.Flows[1].QueueTime != 0 {
		t.Errorf("the file is\n%s", p.text("token"))
	}
}

func TestKeysThatTheLabCannotHonourAreNoted(t *testing.T) {
	const body = `
links: [{name: wan, node: r, interface: e, capacity: 9mbit}, {name: total, node: r, capacity: 4mbit, schedule: true}]
flows: [{name: near, node: r, path: [wan]}, {name: far, node: h, path: [wan, total]}]`
	for top, noted := range map[string]bool{"root_qdisc: replace": true, "root_qdisc: keep": false} {
		notes := strings.Join(planOf(t, top+body, 0).Notes, "\n")
		if strings.Contains(notes, "through IFB: near.") != noted || !strings.Contains(notes, "lose their schedule: total.") {
			t.Errorf("with %s:\n%s", top, notes)
		}
	}
}
