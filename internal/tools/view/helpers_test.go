package view

import (
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

const testFile = `
headroom: 0%
nats: {urls: ["nats://192.0.2.1:4222"]}
links:
  - {name: access, node: h1, interface: eth0, capacity: 1gbit}
  - {name: core, node: r1, interface: eth0, capacity: 100mbit}
flows:
  - {name: backup, node: h1, interface: eth0, match: {dst_port: 1}, path: [access, core]}
  - {name: web, node: h1, interface: eth0, match: {dst_port: 2}, path: [access, core], weight: 3}
  - {name: capped, node: h1, interface: eth0, match: {dst_port: 3}, path: [core], max: 5mbit}
  - {name: voice, node: r1, interface: eth0, match: {dst_port: 4}, path: [core]}
`

// world is what agents report with testFile at its optimum: 10 Mbit/s of core are
// unmanaged, 5 go to capped and 5 to voice, and the other 80 are split 1:3.
type world struct {
	file                       *network.File
	backup, web, capped, voice bus.FlowStatus
	access, core               bus.LinkStatus
	h1, r1                     bus.NodeStatus
}

func newWorld(t *testing.T) *world {
	file, err := network.Parse("net.yaml", []byte(testFile))
	Check(t, err)
	flow := func(name, node string, rate float64, limit string, path ...string) bus.FlowStatus {
		return bus.FlowStatus{Name: name, Node: node, Rate: rate, Measured: rate, Price: 0.05, Path: path, LimitedBy: limit, Matched: true}
	}
	return &world{
		file:   file,
		backup: flow("backup", "h1", 20e6, "core", "access", "core"),
		web:    flow("web", "h1", 60e6, "core", "access", "core"),
		capped: flow("capped", "h1", 5e6, "max", "core"),
		voice:  flow("voice", "r1", 5e6, "demand", "core"),
		access: bus.LinkStatus{Name: "access", Node: "h1", Capacity: 1e9, Load: 80e6},
		core:   bus.LinkStatus{Name: "core", Node: "r1", Capacity: 100e6, Load: 100e6, Unmanaged: 10e6, Price: 0.05},
		h1:     bus.NodeStatus{Name: "h1", State: "running", File: "0000abcd"},
		r1:     bus.NodeStatus{Name: "r1", State: "running", File: "0000abcd"},
	}
}

func (w *world) ofH1() []bus.Status { return []bus.Status{w.backup, w.web, w.capped, w.access, w.h1} }
func (w *world) all() []bus.Status  { return append(w.ofH1(), w.voice, w.core, w.r1) }

// board has been listening for long enough to call an entry silent.
func (w *world) board(now time.Time, statuses []bus.Status) *Board {
	b := NewBoard(w.file, "0000abcd", now.Add(-time.Minute))
	for _, s := range statuses {
		b.record(s, now)
	}
	return b
}

func (w *world) snapshot(statuses []bus.Status) *Snapshot {
	now := time.Now()
	return w.board(now, statuses).at(now)
}

func tables(t *testing.T, s *Snapshot, width int) string {
	var out strings.Builder
	Check(t, s.WriteTables(Output{Writer: &out, Width: width}))
	return out.String()
}

// squeeze makes a comparison blind to the widths of columns.
func squeeze(text string) string { return strings.Join(strings.Fields(text), " ") }

func wantAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(squeeze(text), part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}
