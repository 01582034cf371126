package main

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/network"
)

const sampleCapture = "../../internal/tools/capture/testdata/sll2.pcap"

func TestClassifyUsage(t *testing.T) {
	config := file(t, "flows: [{name: a, node: n, match: {dst: 192.0.2.2, dst_port: 5201}}, {name: b, path: []}]")
	with := func(args ...string) []string { return append([]string{"classify", "--config", config}, args...) }
	expectOutcomes(t, []outcome{
		{with(sampleCapture, "--json"), 0, `{"flows":[{"name":"a","packets":5,"bytes":2502,`, "without a match (1)"},
		{with(sampleCapture, "--json", "--outgoing"), 0, `"unmatched":{"packets":9,"bytes":2910,`, ""},
		{with(sampleCapture, "--node", "m"), 2, "", `no node "m"`},
		{with(sampleCapture, "--top", "-1"), 2, "", "--top"},
		{with(config), 2, "", "net.yaml: is not a pcap"},
		{with("absent.pcap"), 2, "", "absent.pcap"},
		{with(), 2, "", "one capture file"},
		{[]string{"classify", "--config", "absent.yaml", sampleCapture}, 2, "", "absent.yaml"},
	})
}

func TestClassifyAtAnInterface(t *testing.T) {
	config := file(t, `flows:
  - {name: up, node: gate, interface: wan, match: {dst_port: 5201}}
  - {name: down, node: gate, interface: lan, match: {dst: 192.0.2.2, protocol: udp}}
  - {name: far, node: other, interface: wan, match: {dst: 198.51.100.1}}`)
	with := func(args ...string) []string {
		return append([]string{"classify", "--config", config, sampleCapture, "--json"}, args...)
	}
	expectOutcomes(t, []outcome{
		{with(), 0, `"up","packets":10,`, "depends on where the capture was taken"},
		{with("--node", "gate", "--interface", "wan"), 0, `"up","packets":10,`, ""},
		{with("--interface", "lan"), 0, `"up","packets":0,`, ""},
		{with("--node", "other", "--interface", "lan"), 0, `"up","packets":10,`, `no interface "lan" on node other`},
		{with("--interface", "wan"), 2, "", "on gate, other; say with --node"},
		{with("--interface", "eth7"), 2, "", "on no node"},
		{with("--interface", "any"), 2, "", "leave it out"},
	})
}

func TestClassifyOffersLinesToPaste(t *testing.T) {
	_, report, _ := fairway("classify", "--config", file(t, "flows: []"), sampleCapture)
	pasted, name := "flows:\n", "f"
	for line := range strings.Lines(report) {
		if strings.Contains(line, "match: ") {
			name += "f"
			pasted += "  - name: " + name + "\n" + line
		}
	}
	// Only ARP and neighbour discovery are left.
	expectOutcomes(t, []outcome{{[]string{"classify", "--config", file(t, pasted), sampleCapture, "--json"}, 0, `"unmatched":{"packets":4,`, ""}})
}

func TestClassifyExemptsWhatTheNodeDoes(t *testing.T) {
	const nodes = "links: [{name: l, node: first-node, capacity: 1gbit}, {name: m, node: other, capacity: 1gbit}]\n"
	const external, embedded = "nats: {urls: [192.0.2.1]}", "nats: {urls: [192.0.2.1], server: first-node, token_file: t}"
	for _, test := range []struct {
		nats, node string
		toServer   bool
	}{{external, "", true}, {embedded, "", true}, {embedded, "other", true}, {embedded, "first-node", false}} {
		parsed, err := network.Parse("net.yaml", []byte(nodes+test.nats))
		if err != nil {
			t.Fatal(err)
		}
		node, err := captureNode(parsed, "net.yaml", test.node, "")
		if err != nil {
			t.Fatal(err)
		}
		matches, err := natsTraffic(parsed, node)
		if got := slices.ContainsFunc(matches, func(m network.Match) bool { return len(m.DstPorts) > 0 }); err != nil || got != test.toServer {
			t.Errorf("%+v: %+v, %v", test, matches, err)
		}
	}
}

func TestInterruptEndsAStream(t *testing.T) {
	silent, writer := io.Pipe()
	defer func() { _ = writer.Close() }()
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	if got, err := io.ReadAll(untilDone(ctx, io.MultiReader(strings.NewReader("held"), silent))); string(got) != "held" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
