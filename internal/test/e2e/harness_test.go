// Package e2e tests the fairway binary as people use it: separate processes in
// separate network namespaces, real NATS, and real traffic.
package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/test/release"
	"github.com/fairway-net/fairway/network"
)

const token = "only-for-tests"

var binary string

func TestMain(m *testing.M) { os.Exit(release.Main(m, &binary)) }

// lab is a testbed with a network file.
type lab struct {
	testing.TB
	bed     *testbed.Testbed
	hosts   map[string]*testbed.Host
	config  string
	agents  map[string]*process
	streams []*traffic.Stream
}

// farCable is the delay each way of a long cable.
const farCable = 20 * time.Millisecond

// newLab takes cables such as "h1-r1", "r1-r2:60mbit", which has that capacity
// from r1 to r2, and "h1~r1", which is long.
func newLab(t testing.TB, cables ...string) *lab {
	Need(t)
	Check(t, release.NoteSources())
	l := &lab{TB: t, bed: &testbed.Testbed{}, hosts: map[string]*testbed.Host{}, agents: map[string]*process{}}
	l.config = filepath.Join(t.TempDir(), "network.yaml")
	Check(t, os.WriteFile(filepath.Join(filepath.Dir(l.config), "token"), []byte(token+"\n"), 0o600))
	t.Cleanup(l.close)
	for _, cable := range cables {
		ends, capacity, limited := strings.Cut(cable, ":")
		names := strings.FieldsFunc(ends, func(r rune) bool { return r == '-' || r == '~' })
		a, b := l.host(names[0]), l.host(names[1])
		if strings.Contains(ends, "~") {
			Check(t, testbed.ConnectFar(a, b, farCable))
		} else {
			Check(t, testbed.Connect(a, b))
		}
		if limited {
			rate, err := network.ParseRate(capacity)
			Check(t, err)
			Check(t, a.Limit(testbed.Towards(b), rate, 50*time.Millisecond))
		}
	}
	Check(t, l.bed.Route())
	return l
}

func (l *lab) close() {
	for _, s := range l.streams {
		s.Stop()
	}
	Check(l, l.bed.Close())
}

func (l *lab) host(name string) *testbed.Host {
	if l.hosts[name] == nil {
		h, err := l.bed.AddHost(name)
		Check(l, err)
		l.hosts[name] = h
	}
	return l.hosts[name]
}

var placeholder = regexp.MustCompile(`\$(\w+)(/6)?`)

// expand replaces $h1 with that host's address, and $h1/6 with its IPv6 address.
func (l *lab) expand(text string) string {
	return placeholder.ReplaceAllStringFunc(text, func(word string) string {
		if name, ipv6 := strings.CutSuffix(word[1:], "/6"); ipv6 {
			return l.hosts[name].IPv6.String()
		}
		return l.hosts[word[1:]].IPv4.String()
	})
}

// write replaces the file in one step, since an agent may be reading it.
func (l *lab) write(text string) {
	Check(l, os.WriteFile(l.config+".new", []byte(l.expand(text)), 0o600))
	Check(l, os.Rename(l.config+".new", l.config))
}

func (l *lab) run(host, line string) string { l.Helper(); return Run(l, l.hosts[host], l.expand(line)) }

// process is a program whose output can be read while it runs.
type process struct {
	*testbed.Process
	mu     sync.Mutex
	output bytes.Buffer
}

func (p *process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(data)
}

func (p *process) String() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func (p *process) says(text string) func() error {
	return func() error {
		if !strings.Contains(p.String(), text) {
			return fmt.Errorf("no %q in:\n%s", text, p)
		}
		return nil
	}
}

// status waits for the process to end.
func (p *process) status(t testing.TB) int {
	t.Helper()
	select {
	case <-p.Done():
	case <-time.After(time.Minute):
		t.Fatalf("still running:\n%s", p)
	}
	var exit *exec.ExitError
	if errors.As(p.Wait(), &exit) {
		return exit.ExitCode()
	}
	Check(t, p.Wait())
	return 0
}

// processorTime is user and system time, from the process's own clock.
func (p *process) processorTime(t testing.TB) time.Duration {
	const schedulerClock = 2
	var now unix.Timespec
	Check(t, unix.ClockGettime(^int32(p.Pid())<<3|schedulerClock, &now))
	return time.Duration(now.Nano())
}

// memoryKB reads a field of the process's status in /proc, such as VmRSS.
func (p *process) memoryKB(t testing.TB, field string) (kB int) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid()))
	Check(t, err)
	_, rest, _ := strings.Cut(string(status), field+":")
	_, err = fmt.Sscan(rest, &kB)
	Check(t, err)
	return kB
}

func (l *lab) startCommand(host string, cmd *exec.Cmd) *process {
	l.Helper()
	p := &process{}
	cmd.Stdout, cmd.Stderr = p, p
	var err error
	p.Process, err = l.hosts[host].Start(cmd)
	Check(l, err)
	l.Cleanup(func() {
		l.failOnRace(host, p)
		if l.Failed() && filepath.Base(cmd.Path) == "fairway" {
			l.Logf("%s on %s:\n%s", cmd.Args[1], host, p)
		}
	})
	return p
}

func (l *lab) spawn(host string, words ...string) *process {
	l.Helper()
	Need(l, words[0])
	return l.startCommand(host, exec.Command(words[0], words[1:]...))
}

func (l *lab) agentCommand(node string, flags ...string) *exec.Cmd {
	return exec.Command(binary, append([]string{"run", "--config", l.config, "--node", node}, flags...)...)
}

// start runs agents, and waits until their limits are in force.
func (l *lab) start(nodes ...string) {
	l.Helper()
	for _, node := range nodes {
		l.agents[node] = l.startCommand(node, l.agentCommand(node))
	}
	for _, node := range nodes {
		Eventually(l, l.agents[node].says("msg=running"))
	}
}

func (l *lab) stop(node string) {
	l.Helper()
	l.agents[node].Signal(syscall.SIGTERM)
	if status := l.agents[node].status(l); status != 0 {
		l.Errorf("the agent on %s exited with %d", node, status)
	}
}

// reload writes a file, and has the agents take it up.
func (l *lab) reload(text string, nodes ...string) {
	l.write(text)
	for _, node := range nodes {
		l.agents[node].Signal(syscall.SIGHUP)
	}
}

func (l *lab) stream(from, to string, spec traffic.Spec) *traffic.Stream {
	l.Helper()
	spec.From, spec.To = l.hosts[from], l.hosts[to]
	s, err := traffic.Start(l.Context(), spec)
	Check(l, err)
	l.streams = append(l.streams, s)
	return s
}

func (l *lab) tcp(from, to string, port uint16) *traffic.Stream {
	l.Helper()
	return l.stream(from, to, traffic.Spec{Port: port, Congestion: "cubic"})
}

// within compares rates with those wanted, in Mbit/s.
func within(tolerance float64, got []network.Rate, want ...float64) error {
	for i := range want {
		if !(math.Abs(float64(got[i]/network.Mbit)-want[i]) <= tolerance*want[i]) {
			return fmt.Errorf("rates are %v, want %v Mbit/s", got, want)
		}
	}
	return nil
}

// Rates must hold for holdWindows windows. A window is as long as the time between an
// agent's reports.
const (
	window      = 500 * time.Millisecond
	holdWindows = 4
)

// delivers is the condition that the streams deliver these Mbit/s in the next window. Called
// again, it also checks the window that straddles the two, or a swing could hide in both.
func delivers(tolerance float64, streams []*traffic.Stream, want ...float64) func() error {
	var middle traffic.Snapshot
	return func() error {
		earlier, start := middle, traffic.SnapArrivals(streams...)
		time.Sleep(window / 2)
		middle = traffic.SnapArrivals(streams...)
		time.Sleep(window / 2)
		err := within(tolerance, traffic.SnapArrivals(streams...).Since(start), want...)
		if err == nil && !earlier.At.IsZero() {
			err = within(tolerance, middle.Since(earlier), want...)
		}
		return err
	}
}

// expect requires the streams to reach these Mbit/s, to within 3%, and to stay there.
func (l *lab) expect(streams []*traffic.Stream, want ...float64) {
	l.Helper()
	Holds(l, holdWindows, delivers(0.03, streams, want...))
}

// reaches is expect to within 5%, for flows that share links with other nodes'.
func (l *lab) reaches(streams []*traffic.Stream, want ...float64) {
	l.Helper()
	Holds(l, holdWindows, delivers(0.05, streams, want...))
}

// reported requires a condition on the latest reports to come true, and to stay so.
func (l *lab) reported(condition func() error) {
	l.Helper()
	Holds(l, holdWindows, func() error {
		time.Sleep(window)
		return condition()
	})
}

func streams(all ...*traffic.Stream) []*traffic.Stream { return all }

// subscriber is a plain NATS client that keeps the messages of each subject.
type subscriber struct {
	mu       sync.Mutex
	messages map[string][]map[string]any
}

func (l *lab) connect(host, url string, options ...nats.Option) (*nats.Conn, error) {
	conn, err := nats.Connect(l.expand(url), append(options, nats.SetCustomDialer(l.hosts[host]))...)
	if err == nil {
		l.Cleanup(conn.Close)
	}
	return conn, err
}

func (l *lab) subscribe(host, url string, options ...nats.Option) *subscriber {
	l.Helper()
	return l.subscribeTo("*", host, url, options...)
}

// subscribeTo takes the name of a network.
func (l *lab) subscribeTo(name, host, url string, options ...nats.Option) *subscriber {
	l.Helper()
	conn, err := l.connect(host, url, append(options, nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.ReconnectWait(50*time.Millisecond))...)
	Check(l, err)
	s := &subscriber{messages: map[string][]map[string]any{}}
	keep := func(m *nats.Msg) {
		var fields map[string]any
		if json.Unmarshal(m.Data, &fields) == nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			subject := strings.SplitN(m.Subject, ".", 3)[2]
			s.messages[subject] = append(s.messages[subject], fields)
		}
	}
	// An observer of a server with permissions may use no wider wildcard than these.
	for _, kind := range []string{"flow", "link", "node"} {
		_, err = conn.Subscribe("fairway."+name+"."+kind+".*", keep)
		Check(l, err)
	}
	return s
}

// all takes a subject such as "flow.backup".
func (s *subscriber) all(subject string) []map[string]any {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.messages[subject]
}

// count gives the number of messages so far on each subject.
func (s *subscriber) count(subjects ...string) map[string]int {
	counts := map[string]int{}
	for _, subject := range subjects {
		counts[subject] = len(s.all(subject))
	}
	return counts
}

// eachSince is the condition that every subject has had n messages since a count.
func (s *subscriber) eachSince(counts map[string]int, n int) func() error {
	return func() error {
		for subject, before := range counts {
			if got := len(s.all(subject)) - before; got < n {
				return fmt.Errorf("%d new messages on %s, want %d", got, subject, n)
			}
		}
		return nil
	}
}

// latest gives nil before any message.
func (s *subscriber) latest(subject string) map[string]any {
	if all := s.all(subject); len(all) > 0 {
		return all[len(all)-1]
	}
	return nil
}

func (s *subscriber) rate(subject, field string) network.Rate {
	rate, _ := s.latest(subject)[field].(float64)
	return network.Rate(rate)
}

// shows is the condition that a field of the latest message has the text in it.
func (s *subscriber) shows(subject, field, text string) func() error {
	return func() error {
		if m := s.latest(subject); m == nil || !strings.Contains(fmt.Sprint(m[field]), text) {
			return fmt.Errorf("%s has no %q in %s: %v", subject, text, field, m)
		}
		return nil
	}
}
