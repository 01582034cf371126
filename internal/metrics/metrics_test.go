package metrics

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/fairway-net/fairway/bus"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

var (
	backup = bus.FlowStatus{
		Name: "backup", Rate: 16e6, Ceiling: 24e6, Measured: 8e6, Price: 0.5, LimitedBy: "core", Matched: true,
		Queue: &bus.Queue{QueueBytes: 40_000, QueueSeconds: 0.02, Dropped: 17},
	}
	core = bus.LinkStatus{
		Name: "core", Capacity: 80e6, Load: 40e6, Unmanaged: 8e3, Scheduling: bus.ScheduleOwn,
		Queue: &bus.Queue{QueueBytes: 43_000, QueueSeconds: 0.0043, Dropped: 19}, RootQueue: &bus.RootQueue{RootQueueBytes: 3000, RootDropped: 2},
	}
	running = bus.NodeStatus{
		Name: "r1", State: "running", Version: "v1", File: "abcd",
		Interfaces: []bus.InterfaceStatus{{Name: "eth0", Shaping: "htb"}, {Name: "caf\xe9", Shaping: "ifb"}},
	}
)

func newExporter() (e *Exporter, advance func(time.Duration)) {
	now := time.Now()
	e = NewExporter("lab", "r1")
	e.now = func() time.Time { return now }
	return e, func(d time.Duration) { now = now.Add(d) }
}

func get(e *Exporter, path string) (int, string) {
	w := httptest.NewRecorder()
	e.handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	return w.Code, w.Body.String()
}

func TestSeriesFollowTheReports(t *testing.T) {
	e, advance := newExporter()
	for range 5 {
		e.Record([]bus.Status{backup, core, running})
		advance(500 * time.Millisecond)
	}
	_, text := get(e, "/metrics")
	for _, want := range []string{
		`fairway_flow_allowed_bytes_per_second{flow="backup",network="lab",node="r1"} 2e+06`,
		`fairway_flow_sent_bytes_total{flow="backup",network="lab",node="r1"} 2e+06`,
		`fairway_flow_limit_info{flow="backup",limited_by="core",network="lab",node="r1"} 1`,
		`fairway_link_sent_bytes_total{link="core",network="lab",node="r1"} 1e+07`,
		`fairway_link_unmanaged_bytes_per_second{link="core",network="lab",node="r1"} 1000`,
		`fairway_node_stalled{network="lab",node="r1"} 0`,
		`fairway_flow_ceiling_bytes_per_second{flow="backup",network="lab",node="r1"} 3e+06`,
		`fairway_flow_queue_seconds{flow="backup",network="lab",node="r1"} 0.02`,
		`fairway_flow_dropped_packets_total{flow="backup",network="lab",node="r1"} 17`,
		`fairway_link_queue_bytes{link="core",network="lab",node="r1"} 43000`,
		`fairway_link_root_queue_bytes{link="core",network="lab",node="r1"} 3000`,
		`fairway_link_root_dropped_packets_total{link="core",network="lab",node="r1"} 2`,
		`fairway_interface_info{interface="eth0",network="lab",node="r1",shaping="htb"} 1`,
	} {
		if !strings.Contains(text, want+"\n") {
			t.Errorf("no %s in:\n%s", want, text)
		}
	}
	e.Record([]bus.Status{core, running})
	if _, text = get(e, "/metrics"); strings.Contains(text, "backup") || !strings.Contains(text, "} 1.25e+07\n") {
		t.Errorf("after the flow's removal:\n%s", text)
	}
}

func TestUnknownQueuesHaveNoSeries(t *testing.T) {
	e, _ := newExporter()
	e.Record([]bus.Status{bus.FlowStatus{Name: "unshaped"}, bus.LinkStatus{Name: "budget"}, running})
	code, text := get(e, "/metrics")
	for _, part := range []string{"_queue_", "_dropped_", "_ceiling_", "_scheduling_"} {
		if code != http.StatusOK || strings.Contains(text, part) {
			t.Errorf("status %d, or %s in:\n%s", code, part, text)
		}
	}
}

func TestNamesFollowTheConventions(t *testing.T) {
	e, _ := newExporter()
	e.Record([]bus.Status{backup, core, running})
	problems, err := testutil.CollectAndLint(e)
	Check(t, err)
	if len(problems) > 0 {
		t.Error(problems)
	}
}

func TestHealth(t *testing.T) {
	e, advance := newExporter()
	expect := func(healthz, readyz int, body, stalled string) {
		t.Helper()
		for path, want := range map[string]int{"/healthz": healthz, "/readyz": readyz} {
			if code, text := get(e, path); code != want || !strings.HasPrefix(text, body) {
				t.Errorf("%s: %d %q, want %d %q", path, code, text, want, body)
			}
		}
		if _, text := get(e, "/metrics"); !strings.Contains(text, `fairway_node_stalled{network="lab",node="r1"} `+stalled) {
			t.Errorf("while %s, stalled is not %s", body, stalled)
		}
	}
	expect(503, 503, "starting", "1")
	e.Record([]bus.Status{running})
	expect(200, 200, "running", "0")
	e.Record([]bus.Status{bus.NodeStatus{State: "degraded", Problems: []string{"eth0 is down"}}})
	expect(200, 503, "degraded\neth0 is down", "0")
	advance(stallAfter + time.Second)
	expect(503, 503, "stalled", "1")
}
