package e2e

import (
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/test/release"
	"github.com/fairway-net/fairway/network"
)

// Each sender has a flow that is flooded at many times its max, so that even some
// milliseconds without its limit show at the receiver.
const (
	sentinelFlows = `  - {name: sentinel1, node: s1, match: {dst: $r1, dst_port: 5301}, path: [], max: 200kbit}
  - {name: sentinel2, node: s2, match: {dst: $r1, dst_port: 5302}, path: [], max: 200kbit}
`
	sentinelMax   = 200 * network.Kbit
	sentinelFlood = 10 * network.Mbit
)

// promptHandover is several times the usual time from one agent's end to the next one's start.
// If the machine stalls for longer, the other nodes are right to fall back.
const promptHandover = 800 * time.Millisecond

// mixed is the dumbbell with agents of two versions. Flow b is off and east has unmanaged
// load, so that no flow's optimum is its safe rate, and both links' prices matter.
type mixed struct {
	*dumbbell
	// running has each node's binary, and other the one that it is not running.
	running, other map[string]string
	everyRun       []*process
	sentinels      []*traffic.Stream
	observer       *subscriber
	optimal        []float64
	tolerance      float64
}

// startMixed runs the current binary on some nodes, and the released one on the rest.
func startMixed(t *testing.T, released release.Build, file string, tolerance float64, upgraded ...string) *mixed {
	m := &mixed{dumbbell: newDumbbell(t, false), running: map[string]string{}, other: map[string]string{}, tolerance: tolerance}
	// This goes by the dumbbell's own file, which declares every path.
	m.optimal = m.optimumOf([]bool{true, false, true, true}, lessUnmanaged)
	m.write(file)
	for _, node := range dumbbellNodes {
		first, second := released.Binary, binary
		if slices.Contains(upgraded, node) {
			first, second = second, first
		}
		m.other[node] = second
		m.startBinary(node, first)
	}
	m.observer = m.subscribe("m", "nats://$r1:4222", nats.Token(token))
	m.sentinels = streams(m.stream("s1", "r1", traffic.Spec{Port: 5301, UDP: sentinelFlood}), m.stream("s2", "r1", traffic.Spec{Port: 5302, UDP: sentinelFlood}))
	m.toggle(0, 2, 3)
	m.toggleUnmanaged()
	m.atOptimum()
	return m
}

func (m *mixed) startBinary(node, path string) {
	cmd := m.agentCommand(node)
	cmd.Path, m.running[node] = path, path
	m.agents[node] = m.startCommand(node, cmd)
	m.everyRun = append(m.everyRun, m.agents[node])
	Eventually(m, m.agents[node].says("msg=running"))
}

func (m *mixed) atOptimum() {
	m.Helper()
	Holds(m, holdWindows, delivers(m.tolerance, m.flows, m.optimal...))
}

// replace hands each node in turn over to the other version, under traffic.
func (m *mixed) replace(nodes ...string) {
	m.Helper()
	defer m.guard(true)()
	slow := 0
	for _, node := range nodes {
		m.Logf("replacing %s", node)
		before, heard := traffic.Snap(m.sentinels...), m.observer.count(dumbbellFlows...)
		missed, began := m.logged("no answer from"), time.Now()
		m.agents[node].Signal(syscall.SIGUSR2)
		if status := m.agents[node].status(m); status != 0 {
			m.Fatalf("the agent on %s exited with %d", node, status)
		}
		next := m.other[node]
		m.other[node] = m.running[node]
		m.startBinary(node, next)
		took := time.Since(began)
		m.atOptimum()

		for _, rate := range traffic.Snap(m.sentinels...).Since(before) {
			if rate > 1.15*sentinelMax || rate < sentinelMax/2 {
				m.Errorf("while %s was replaced, a flow with a max of %v delivered %v", node, sentinelMax, rate)
			}
		}
		Eventually(m, m.observer.eachSince(heard, 3))
		if took > promptHandover {
			if slow++; slow > 1 {
				m.Errorf("a second handover was slow, that of %s: %v", node, took)
			}
			continue
		}
		if m.logged("no answer from") > missed {
			m.Errorf("while %s was replaced, an agent missed another", node)
		}
		for subject, n := range heard {
			m.noFallback(node, m.observer.all(subject)[n:])
		}
	}
}

// noFallback looks through a flow's reports from while a node was replaced.
//
// Learned paths are not handed over. A new agent shows each of its own flows that has no
// declared path as in fallback, until a link has seen the flow or 1.2 s have passed.
// That is two reports, and only those are excused.
func (m *mixed) noFallback(replaced string, reports []map[string]any) {
	excused := 2
	for _, report := range reports {
		path, _ := report["path"].([]any)
		switch {
		case report["limited_by"] != "fallback":
		case report["node"] == replaced && len(path) == 0 && excused > 0:
			excused--
		default:
			m.Errorf("while %s was replaced, a flow fell back: %v", replaced, report)
		}
	}
}

// logged counts a text in the logs of all agents that have run.
func (m *mixed) logged(text string) (times int) {
	for _, p := range m.everyRun {
		times += strings.Count(p.String(), text)
	}
	return times
}

var lateRevision = regexp.MustCompile(`ignoring control messages from \S+ malformed message: bytes after its end`)

// understoodEachOther looks through the log of every agent that has run.
func (m *mixed) understoodEachOther() {
	for i, p := range m.everyRun {
		log := p.String()
		if i >= len(dumbbellNodes) {
			// An agent of the first release that takes over may get prices that were meant for its
			// predecessor, before its own first word has reached their sender.
			log = lateRevision.ReplaceAllString(log, "")
		}
		for _, complaint := range []string{"ignoring control messages", "another version of the network file", "another agent runs", "contradicts"} {
			if strings.Contains(log, complaint) {
				m.Errorf("an agent said %q:\n%s", complaint, p)
			}
		}
	}
}

func TestUpgradeAndDowngradeUnderTraffic(t *testing.T) {
	Need(t)
	release.Each(t, func(t *testing.T, released release.Build) {
		// Every agent is upgraded, and then taken back.
		t.Run("scaled", func(t *testing.T) {
			m := startMixed(t, released, dumbbellFile+sentinelFlows, 0.05)
			m.replace("r1", "s1", "r2", "s2", "r1", "s1", "r2", "s2")
			m.understoodEachOther()
		})
		// Half go each way, from a start in which each version prices for both.
		for _, c := range []struct {
			name, file string
			tolerance  float64
		}{
			{"learned", regexp.MustCompile(`, path: \[west.*?\]`).ReplaceAllString(dumbbellFile, ""), 0.05},
			{"fgm", "method: fgm" + dumbbellFile, 0.05},
			{"mirror", "method: mirror\ncoordinator: r2" + dumbbellFile, 0.1},
		} {
			t.Run(c.name, func(t *testing.T) {
				m := startMixed(t, released, c.file+sentinelFlows, c.tolerance, "r1", "s2")
				m.replace("r2", "s1", "r1", "s2")
				m.understoodEachOther()
			})
		}
	})
}
