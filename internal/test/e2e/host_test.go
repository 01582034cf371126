package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// One node, with a link and both flows on one interface, and no nats section.
const loneFile = `
headroom: 0%
links: [{name: wan, node: a, interface: to-b, capacity: 40mbit}]
flows:
  - {name: small, node: a, interface: to-b, match: {dst_port: 5201}, path: [wan]}
  - {name: large, node: a, match: {dst: $b, dst_port: 5202}, path: [wan], weight: 3}
`

func loneLab(t *testing.T) *lab {
	l := newLab(t, "a-b")
	l.write(loneFile)
	return l
}

func (l *lab) loneStreams() []*traffic.Stream {
	return streams(l.tcp("a", "b", 5201), l.tcp("a", "b", 5202))
}

func (l *lab) unchanged(host, before string) {
	l.Helper()
	if after := State(l, l.hosts[host]); after != before {
		l.Errorf("%s before:\n%s\nafter:\n%s", host, before, after)
	}
}

func TestOneNodeYieldsToUnmanagedLoad(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	l.start("a")
	observer, flows := l.subscribe("a", "nats://127.0.0.1:4222"), l.loneStreams()
	l.expect(flows, 10, 30)
	other := l.stream("a", "b", traffic.Spec{Port: 9, UDP: 16 * network.Mbit})
	l.expect(append(flows, other), 6, 18, 16)
	l.reported(func() error {
		return within(0.03, []network.Rate{observer.rate("link.wan", "unmanaged_bps"), observer.rate("link.wan", "load_bps")}, 16, 40)
	})
	other.Stop()
	l.expect(flows, 10, 30)
	if _, err := l.connect("b", "nats://$a:4222"); err == nil {
		t.Error("the server of a lone node can be reached from another host")
	}
}

func TestCrashKeepsLimitsAndCleanupRemovesThem(t *testing.T) {
	t.Parallel()
	for _, qdisc := range []string{"root tbf rate 1gbit burst 1m latency 10ms", "ingress"} {
		l := loneLab(t)
		l.run("a", "tc qdisc add dev to-b "+qdisc)
		before := State(t, l.hosts["a"])
		l.start("a")
		flows := l.loneStreams()
		l.expect(flows, 10, 30)
		running := strings.Count(State(t, l.hosts["a"]), "\n")
		if p := l.spawn("a", binary, "cleanup"); p.status(t) != 1 || p.says("an agent is running")() != nil {
			t.Errorf("cleanup beside a running agent: %s", p)
		}

		l.agents["a"].Kill()
		l.expect(flows, 10, 30)
		start := traffic.Snap(flows...)
		l.start("a")
		l.expect(flows, 10, 30)
		if rates := traffic.Snap(flows...).Since(start); rates[0]+rates[1] > 42*network.Mbit {
			t.Errorf("traffic escaped during the restart: %v", rates)
		}
		if now := State(t, l.hosts["a"]); strings.Count(now, "\n") != running {
			t.Errorf("the restart left duplicates:\n%s", now)
		}

		l.agents["a"].Kill()
		for _, want := range []string{"Restored to-b.", "Nothing to remove."} {
			if p := l.spawn("a", binary, "cleanup"); p.status(t) != 0 || p.says(want)() != nil {
				t.Errorf("cleanup printed %q, want %q", p, want)
			}
		}
		flows[0].Stop()
		flows[1].Stop()
		l.unchanged("a", before)
		unshaped := l.stream("a", "b", traffic.Spec{Port: 5201, UDP: 50 * network.Mbit})
		l.expect(streams(unshaped), 50)
		unshaped.Stop()
	}
}

func TestLateRecreatedAndDamagedInterfaces(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	a, b := l.hosts["a"], l.hosts["b"]
	l.run("a", "ip link del to-b")
	l.start("a")
	observer := l.subscribe("a", "nats://127.0.0.1:4222")
	for range 2 {
		Eventually(t, observer.shows("node.a", "problems", "waiting for interface to-b"))
		Check(t, testbed.Connect(a, b))
		Check(t, l.bed.Route())
		flows := streams(
			l.stream("a", "b", traffic.Spec{Port: 5201, UDP: 50 * network.Mbit}),
			l.stream("a", "b", traffic.Spec{Port: 5202, UDP: 50 * network.Mbit}))
		l.expect(flows, 10, 30)
		Eventually(t, observer.shows("node.a", "state", "running"))
		l.run("a", "tc qdisc del dev to-b clsact")
		l.expect(flows, 10, 30)
		flows[0].Stop()
		flows[1].Stop()
		l.run("a", "ip link del to-b")
	}
	Eventually(t, func() error {
		if links := l.run("a", "ip link"); strings.Contains(links, "fway") {
			return fmt.Errorf("a device outlives its interface:\n%s", links)
		}
		return nil
	})
}

func TestExistingServerAndUnshapedControlTraffic(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-r", "r-b:40mbit")
	// The flow takes everything that a sends, and its bucket is flooded.
	l.write(`
nats: {urls: ["nats://$b:4333"], token_file: token}
links: [{name: wan, node: r, interface: to-b, capacity: 40mbit}]
flows: [{name: all, node: a, interface: to-r, match: {src: $a}, path: [wan], max: 100kbit}]
`)
	l.start("a", "r")
	Eventually(t, l.agents["a"].says("not connected to NATS"))
	flood := l.stream("a", "b", traffic.Spec{Port: 9, UDP: 20 * network.Mbit})
	for range 2 { // The second time, the agents must reconnect.
		server := l.spawn("b", "nats-server", "-p", "4333", "--auth", token)
		observer := l.subscribe("b", "nats://127.0.0.1:4333", nats.Token(token))
		Eventually(t, observer.shows("flow.all", "limited_by", "max"))
		Eventually(t, observer.shows("node.r", "state", "running"))
		server.Kill()
	}
	if rate := traffic.Measure(time.Second, flood)[0]; rate == 0 || rate > 150*network.Kbit {
		t.Errorf("the flood arrives at %v", rate)
	}
}

func TestFourThousandShapedFlows(t *testing.T) {
	l := newLab(t, "a-b")
	var file strings.Builder
	file.WriteString("links: [{name: wan, node: a, interface: to-b, capacity: 100gbit}]\nflows:\n")
	for i := range 4096 {
		fmt.Fprintf(&file, "  - {name: f%d, node: a, match: {dst: $b, dst_port: %d}, path: [wan], max: %dkbit}\n", i, 10000+i, 5000+i)
	}
	l.write(file.String())
	before := State(t, l.hosts["a"])
	l.start("a")
	l.expect(streams(l.tcp("a", "b", 10000), l.tcp("a", "b", 12000), l.tcp("a", "b", 14095)), 5, 7, 9.095)
	l.stop("a")
	l.unchanged("a", before)
}

// asNobody runs the agent as a user who has only the given capabilities.
func (l *lab) asNobody(capabilities ...uintptr) *process {
	for _, path := range []string{l.config, filepath.Dir(l.config), filepath.Dir(filepath.Dir(l.config))} {
		Check(l, os.Chmod(path, 0o755))
	}
	cmd := l.agentCommand("a")
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}, AmbientCaps: capabilities}
	return l.startCommand("a", cmd)
}

func TestTwoCapabilitiesAreEnough(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	before := State(t, l.hosts["a"])
	if p := l.asNobody(unix.CAP_NET_ADMIN); p.status(t) != 1 || p.says("lacks CAP_BPF")() != nil {
		t.Errorf("without CAP_BPF: %s", p)
	}
	l.agents["a"] = l.asNobody(unix.CAP_NET_ADMIN, unix.CAP_BPF)
	Eventually(t, l.agents["a"].says("msg=running"))
	l.expect(l.loneStreams(), 10, 30)
	l.stop("a")
	l.unchanged("a", before)
}

func TestFailedStartsChangeNothing(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	before := State(t, l.hosts["a"])
	refused := func(status int, text string) {
		t.Helper()
		if p := l.startCommand("a", l.agentCommand("a")); p.status(t) != status || p.says(text)() != nil {
			t.Errorf("exit status %d, want %d with %q:\n%s", p.status(t), status, text, p)
		}
	}
	l.write(strings.Replace(loneFile, "weight", "wieght", 1))
	refused(2, `network.yaml:6:`)
	l.write(loneFile + "nats: {urls: ['nats://127.0.0.1'], server: a, token_file: absent}")
	refused(2, "token_file")

	l.write(loneFile + "nats: {urls: ['nats://127.0.0.1'], server: a}")
	var listener net.Listener
	Check(t, l.hosts["a"].Do(func() (err error) { listener, err = net.Listen("tcp", "127.0.0.1:4222"); return err }))
	refused(1, "address already in use")
	l.unchanged("a", before)

	l.write(loneFile) // Now only observers need the port.
	l.start("a")
	Eventually(t, l.agents["a"].says("address already in use"))
	Check(t, listener.Close())
	running := State(t, l.hosts["a"])
	refused(1, fmt.Sprintf("an agent is running in this network namespace (process %d)", l.agents["a"].Pid()))
	l.unchanged("a", running)
}

func TestTellsSystemdWhenLimitsAreInForce(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	socket := &net.UnixAddr{Name: filepath.Join(filepath.Dir(l.config), "n"), Net: "unixgram"}
	manager, err := net.ListenUnixgram("unixgram", socket)
	Check(t, err)
	defer func() { _ = manager.Close() }()
	next := func() string {
		Check(t, manager.SetDeadline(time.Now().Add(30*time.Second)))
		message := make([]byte, 256)
		n, err := manager.Read(message)
		Check(t, err)
		return string(message[:n])
	}
	cmd := l.agentCommand("a")
	cmd.Env = append(os.Environ(), "NOTIFY_SOCKET="+socket.Name)
	l.agents["a"] = l.startCommand("a", cmd)
	if got, filters := next(), l.run("a", "tc filter show dev to-b egress"); got != "READY=1" || !strings.Contains(filters, "fairway") {
		t.Errorf("got %q, with the filters %q", got, filters)
	}
	l.stop("a")
	if got := next(); got != "STOPPING=1" {
		t.Errorf("got %q after SIGTERM", got)
	}
}

func TestRestartWithoutInterfacesDropsTheOldLimits(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	before := State(t, l.hosts["a"])
	l.start("a")
	l.agents["a"].Kill()
	l.write("links: [{name: total, node: a, capacity: 1mbit}]")
	l.start("a")
	l.unchanged("a", before)
}
