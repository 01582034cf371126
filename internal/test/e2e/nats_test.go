package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// pairFile takes the nats section's URLs and server.
func pairFile(servers string) string {
	return `
nats: {` + servers + `, token_file: token}
links: [{name: core, node: b, capacity: 20mbit}]
flows: [{name: up, node: a, match: {dst: $b, protocol: tcp}, path: [core]}]
`
}

// statusSays is the condition that `status --strict` on a host fails, with the text.
func (l *lab) statusSays(host, text string) func() error {
	return func() error {
		p := l.spawn(host, binary, "status", "--strict", "--timeout", "1s", "--config", l.config)
		if status := p.status(l); status != 1 {
			return fmt.Errorf("exit status %d:\n%s", status, p)
		}
		return p.says(text)()
	}
}

// listensOn checks a host's TCP listeners, which must be given in order.
func (l *lab) listensOn(host string, want ...string) {
	l.Helper()
	var got []string
	for line := range strings.Lines(l.run(host, "ss -Hltn")) {
		got = append(got, strings.Fields(line)[3])
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		l.Errorf("%s listens on %v, want %v", host, got, want)
	}
}

func TestEmbeddedServerWaitsForItsAddresses(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-b")
	l.write(pairFile(`urls: ["nats://192.0.2.1", "nats://[2001:db8::1]"], server: b`))
	// On an interface without a carrier, an IPv6 address stays tentative.
	l.run("b", "ip link add late type veth peer name other")
	Check(t, l.hosts["b"].Do(func() error { return os.WriteFile("/proc/sys/net/ipv6/conf/late/accept_dad", []byte("1"), 0o600) }))
	l.run("b", "ip link set late up")
	l.run("b", "ip address add 2001:db8::1/128 dev late")
	l.run("a", "ip route add 192.0.2.1 via $b dev to-b onlink")
	l.start("a", "b")
	Eventually(t, l.statusSays("b", "not listening on 192.0.2.1: waiting for this host to have that address"))
	l.listensOn("b", "127.0.0.1:4222")

	observer := l.subscribe("b", "nats://127.0.0.1:4222")
	l.run("b", "ip address add 192.0.2.1/32 dev lo")
	Eventually(t, observer.shows("node.a", "state", "running"))
	Eventually(t, observer.shows("node.b", "problems", "not listening on 2001:db8::1"))
	l.listensOn("b", "127.0.0.1:4222", "192.0.2.1:4222")
	if _, err := l.connect("a", "nats://192.0.2.1:4222"); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("from another host without a login: %v", err)
	}

	l.run("b", "ip link set other up")
	Eventually(t, observer.shows("node.b", "state", "running"))
	l.listensOn("b", "127.0.0.1:4222", "192.0.2.1:4222", "[2001:db8::1]:4222")
}

func TestEmbeddedServerBehindNAT(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-b")
	l.write(pairFile(`urls: ["nats://192.0.2.1"], server: b`))
	l.run("a", "ip route add 192.0.2.1 via $b dev to-b onlink")
	l.run("b", "nft add table ip cloud; add chain ip cloud in { type nat hook prerouting priority -100; }; add rule ip cloud in ip daddr 192.0.2.1 dnat to $b")
	for node, refusal := range map[string]string{"a": "does not name a in nats.server", "b": "is not an address of a host"} {
		if p := l.startCommand(node, l.agentCommand(node, "--nats-listen", "0.0.0.0:4222")); p.status(t) != 2 || p.says(refusal)() != nil {
			t.Errorf("exit status %d, want 2 with %q:\n%s", p.status(t), refusal, p)
		}
	}
	l.startCommand("b", l.agentCommand("b", "--nats-listen", l.expand("$b")))
	l.start("a")
	observer := l.subscribe("a", "nats://192.0.2.1:4222", nats.Token(token))
	Eventually(t, observer.shows("node.a", "state", "running"))
	Eventually(t, observer.shows("node.b", "state", "running"))
	l.listensOn("b", l.expand("$b:4222"), "127.0.0.1:4222")
}

func TestSilentResolver(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-b")
	l.write(pairFile(`urls: ["nats://one.invalid", "nats://two.invalid"], server: b`))
	resolvers, err := l.bed.File("nameserver 127.0.0.1\noptions timeout:30 attempts:5\n")
	Check(t, err)
	for _, node := range []string{"a", "b"} {
		var resolver net.PacketConn
		Check(t, l.hosts[node].Do(func() (err error) { resolver, err = net.ListenPacket("udp", "127.0.0.1:53"); return err }))
		t.Cleanup(func() { _ = resolver.Close() })
		before := State(t, l.hosts[node])
		// The mount is seen by the agent alone.
		l.agents[node] = l.spawn(node, append([]string{
			"unshare", "--mount", "--propagation", "private", "sh", "-c", `cat "$0" > "$1" && mount --bind "$1" /etc/resolv.conf && shift && exec "$@"`,
			resolvers, filepath.Join(t.TempDir(), "resolv.conf"),
		}, l.agentCommand(node).Args...)...)
		Check(t, resolver.SetReadDeadline(time.Now().Add(30*time.Second)))
		_, _, err = resolver.ReadFrom(make([]byte, 512))
		Check(t, err)
		Eventually(t, l.agents[node].says("msg=running"))
		l.stop(node)
		l.unchanged(node, before)
	}
}

func TestSmallMaxPayloadIsAProblem(t *testing.T) {
	t.Parallel()
	l := newLab(t, "a-b")
	var links, path []string
	for i := range 20 {
		path = append(path, fmt.Sprint("budget-", i))
		links = append(links, fmt.Sprintf("{name: %s, node: b, capacity: 20mbit}", path[i]))
	}
	l.write(fmt.Sprintf("nats: {urls: [\"nats://$b\"]}\nlinks: [%s]\nflows: [{name: up, node: a, match: {dst: $b}, path: [%s]}]\n",
		strings.Join(links, ", "), strings.Join(path, ", ")))
	config, err := l.bed.File("max_payload: 400\n")
	Check(t, err)
	Eventually(t, l.spawn("b", "nats-server", "-c", config).says("Server is ready"))
	l.start("a", "b")
	Eventually(t, l.statusSays("a", "raise the server's max_payload from 400"))
}

// The server is on b, and a satellite's round trip of 600 ms away from a.
func TestRoundsOverASatellite(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	Check(t, errors.Join(testbed.ConnectFar(l.host("a"), l.host("b"), 300*time.Millisecond), l.bed.Route()))
	// Flow idle makes the safe rate of up half of its optimum.
	l.write(`
nats: {urls: ["nats://$b"], server: b, token_file: token}
links: [{name: core, node: b, capacity: 2mbit}]
flows:
  - {name: up, node: a, match: {dst: $b, protocol: udp}, path: [core]}
  - {name: idle, node: b, match: {dst: $a, protocol: udp}, path: [core]}
`)
	l.start("a", "b")
	observer := l.subscribe("b", "nats://127.0.0.1:4222")
	l.stream("a", "b", traffic.Spec{Port: 5001, UDP: 3 * network.Mbit})
	l.reported(func() error {
		return errors.Join(observer.shows("flow.up", "limited_by", "core")(), observer.shows("node.a", "state", "running")(),
			within(0.05, []network.Rate{observer.rate("flow.up", "rate_bps")}, 1.96))
	})
	if p := l.startCommand("a", exec.Command(binary, "explain", "up", "--config", l.config)); p.status(t) != 0 {
		t.Errorf("explain fails from afar:\n%s", p)
	}
}
