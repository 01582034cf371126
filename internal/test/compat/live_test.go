package compat

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/test/release"
	"github.com/fairway-net/fairway/network"
)

const (
	secret         = "only-for-tests"
	metricsAddress = "127.0.0.1:9469"
)

// startAgent has it serve metrics, and shows its log if the test fails.
func startAgent(t *testing.T, b release.Build, h *testbed.Host, config, node string, flags ...string) {
	t.Helper()
	var log bytes.Buffer
	cmd := exec.Command(b.Binary, append([]string{"run", "--config", config, "--node", node, "--metrics", metricsAddress}, flags...)...)
	cmd.Stderr = &log
	p, err := h.Start(cmd)
	Check(t, err)
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			t.Logf("%s on %s:\n%s", b.Binary, node, &log)
		}
	})
}

// get asks a host's agent over HTTP.
func get(h *testbed.Host, path string) (status int, body string, err error) {
	dial := func(_ context.Context, kind, address string) (net.Conn, error) { return h.Dial(kind, address) }
	client := http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	response, err := client.Get("http://" + metricsAddress + path)
	if err != nil {
		return 0, "", err
	}
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), errors.Join(err, response.Body.Close())
}

// addMetrics notes the type and the labels of each of Fairway's own metrics.
func (f facts) addMetrics(page string) error {
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(page))
	for name, family := range families {
		if !strings.HasPrefix(name, "fairway_") {
			continue
		}
		for _, series := range family.GetMetric() {
			var labels []string
			for _, label := range series.GetLabel() {
				labels = append(labels, label.GetName())
			}
			slices.Sort(labels)
			f.add("%s is a %s with the labels %v", name, family.GetType(), labels)
		}
	}
	return err
}

// liveFile brings out all that a network shows. Nodes a and b each learn a path, b makes
// a dry run, and c never starts, so that a has a problem and status has silent entries.
const liveFile = `
network: compat
nats: {urls: ["nats://%[1]s:4222"], server: a, token_file: %[3]s}
links:
  - {name: wan, node: a, interface: to-b, capacity: 10mbit}
  - {name: back, node: b, interface: to-a, capacity: 10mbit}
  - {name: budget, node: b, capacity: 10mbit}
  - {name: silent, node: c, capacity: 10mbit}
flows:
  - {name: roams, node: a, match: {dst: %[2]s, dst_port: 5201}}
  - {name: returns, node: b, match: {dst: %[1]s, dst_port: 5201}}
  - {name: declared, node: a, match: {dst: %[2]s, dst_port: 5202}, path: [wan, budget, silent]}
  - {name: silent, node: c, match: {dst: %[2]s, dst_port: 5203}, path: [silent]}
`

// playedOut are facts that show that all of this has happened.
var playedOut = factsOf(
	"node.problems[] is a string", "node.dry_run is a boolean", "flow.path[] is a string",
	"status.flows[].silent is a boolean", "status.flows[].path[] is a string", "status.links[].load_bps is a number",
	"fairway.compat.ctl.@all.a is a subject", "fairway.compat.ctl.a.a is a subject", "fairway.compat.ctl.b.b is a subject",
	"fairway.compat.ctl.a.b is a subject", "fairway.compat.ctl.b.a is a subject", "fairway.compat.ctl.c.a is a subject",
	"fairway.compat.ctl.@all.b is a subject", "/healthz answers 200", "/readyz answers 503",
)

// watch runs that network until its subjects, messages, status and metrics have
// shown the awaited facts, and gives all that they showed.
func watch(t *testing.T, b release.Build, awaited facts) facts {
	_, hosts := Chain(t, "a", "b")
	a := hosts[0]
	config := write(t, "network.yaml", fmt.Sprintf(liveFile, a.IPv4, hosts[1].IPv4, write(t, "token", secret)))
	startAgent(t, b, a, config, "a")
	var conn *nats.Conn
	Eventually(t, func() (err error) {
		conn, err = nats.Connect("nats://127.0.0.1:4222", nats.Token(secret), nats.SetCustomDialer(a))
		return err
	})
	defer conn.Close()
	messages := make(chan *nats.Msg, 1<<16)
	_, err := conn.ChanSubscribe("fairway.>", messages)
	Check(t, errors.Join(err, conn.Flush()))
	startAgent(t, b, hosts[1], config, "b", "--dry-run")
	for i, from := range hosts {
		stream, err := traffic.Start(t.Context(), traffic.Spec{From: from, To: hosts[1-i], Port: 5201, UDP: network.Mbit})
		Check(t, err)
		defer stream.Stop()
	}

	f := facts{}
	Eventually(t, func() error {
		var status []byte
		err := a.Do(func() (err error) {
			status, err = release.Output(".", b.Binary, "status", "--json", "--timeout", "1s", "--config", config)
			return err
		})
		if err != nil {
			return errors.Join(err, f.cover(awaited))
		}
		Check(t, f.addJSON("status", status))
		for range len(messages) {
			m := <-messages
			f.add("%s is a subject", m.Subject)
			if kind, _, _ := strings.Cut(strings.TrimPrefix(m.Subject, "fairway.compat."), "."); kind != "ctl" {
				Check(t, f.addJSON(kind, m.Data))
			}
		}
		// Before the agent's problems show, these answer otherwise.
		if f["node.problems[] is a string"] {
			f.addPages(t, a)
		}
		return f.cover(awaited)
	})
	return f
}

func (f facts) addPages(t *testing.T, h *testbed.Host) {
	for _, path := range []string{"/healthz", "/readyz", "/metrics"} {
		status, body, err := get(h, path)
		Check(t, err)
		f.add("%s answers %d", path, status)
		if path == "/metrics" {
			Check(t, f.addMetrics(body))
		}
	}
}

func TestLiveNetwork(t *testing.T) {
	Need(t)
	eachRelease(t, func(t *testing.T, released release.Build) {
		promised := watch(t, released, playedOut)
		Check(t, promised.listsFilled())
		t.Logf("the release has %d facts", len(promised))
		watch(t, current, promised)
	})
}

func TestBreaksOfMetricsAreFound(t *testing.T) {
	const original = "# TYPE fairway_x gauge\nfairway_x{node=\"a\",flow=\"f\"} 1\ngo_threads 4\n"
	metrics := func(page string) facts {
		f := facts{}
		Check(t, f.addMetrics(page))
		return f
	}
	for _, c := range []struct {
		from, to string
		breaks   bool
	}{
		{"go_threads", "fairway_y", false},
		{`node="a",flow="f"`, `flow="g",node="b"`, false},
		{"fairway_x", "fairway_y", true},
		{"gauge", "counter", true},
		{"flow=", "name=", true},
		{"flow=", `more="m",flow=`, true}, // Queries that join on all labels would find nothing.
	} {
		if err := metrics(strings.ReplaceAll(original, c.from, c.to)).cover(metrics(original)); (err != nil) != c.breaks {
			t.Errorf("from %q to %q: got %v", c.from, c.to, err)
		}
	}
}
