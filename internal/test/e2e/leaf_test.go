package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// nearestServer is an address that every site routes to a NATS server of its own.
var nearestServer = netip.MustParseAddr("10.99.0.1")

// serveSite gives that address to a host, and routes it there from its neighbours.
func (l *lab) serveSite(server string, neighbours ...string) {
	Check(l, l.hosts[server].AddAddress(nearestServer))
	for _, host := range neighbours {
		l.run(host, fmt.Sprintf("ip route add %s via $%s dev %s onlink", nearestServer, server, testbed.Towards(l.hosts[server])))
	}
}

// natsServer runs the system's server, and waits until it listens.
func (l *lab) natsServer(host, config string, flags ...string) *process {
	path := filepath.Join(filepath.Dir(l.config), host+".conf")
	Check(l, os.WriteFile(path, []byte(config), 0o600))
	p := l.spawn(host, append([]string{"nats-server", "-c", path}, flags...)...)
	Eventually(l, p.says("Server is ready"))
	return p
}

// Flow bulk would take the leaf's connection if no earlier flow did. The idle flow
// keeps the safe rates, which need no NATS, well below the optimum.
const leafFile = `
network: company
nats: {urls: ["tls://10.99.0.1:4222"], ca_file: ca.pem, password_file: token}
links:
  - {name: wan, node: branch, interface: to-office, capacity: 20mbit}
  - {name: budget, node: office, capacity: 4mbit}
flows:
  - {name: leaf, node: branch, match: {dst: $office, protocol: tcp, dst_port: 7422}, path: [wan], min: 1mbit}
  - {name: till, node: store, match: {src: $store, dst: $office}, path: [wan]}
  - {name: idle, node: branch, match: {dst: $office, dst_port: 9}, path: [wan, budget], weight: 4}
  - {name: bulk, node: branch, match: {dst: $office}, path: [wan, budget]}
`

// exampleSecrets writes the files that examples/nats reads: one certificate, which
// is its own authority, and the same password for all.
func (l *lab) exampleSecrets(hub string) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	Check(l, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{nearestServer.AsSlice(), l.hosts[hub].IPv4.AsSlice()}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	Check(l, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	Check(l, err)
	passwords := func(users ...string) (text []byte) {
		for _, user := range users {
			text = fmt.Appendf(text, "%s_PASSWORD: %q\n", user, token)
		}
		return text
	}
	certificate = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	for name, content := range map[string][]byte{
		"server.pem": certificate, "ca.pem": certificate,
		"hub-passwords.conf":  passwords("OFFICE", "SITE", "OBSERVER"),
		"leaf-passwords.conf": fmt.Appendf(passwords("BRANCH", "STORE"), "HUB_URL: \"tls://site:%s@%s:7422\"\n", token, l.hosts[hub].IPv4),
		"server.key":          pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
	} {
		Check(l, os.WriteFile(filepath.Join(filepath.Dir(l.config), name), content, 0o600))
	}
}

// natsExample has its files moved to the lab's folder.
func (l *lab) natsExample(name string) string {
	text, err := os.ReadFile("../../../examples/nats/" + name)
	Check(l, err)
	return strings.ReplaceAll(string(text), "/etc/nats", filepath.Dir(l.config))
}

func TestAgentsAcrossALeafNode(t *testing.T) {
	t.Parallel()
	l := newLab(t, "store-branch", "branch-office:20mbit", "open-office")
	l.serveSite("office")
	l.serveSite("branch", "store")
	l.exampleSecrets("office")
	hub := l.natsServer("office", l.natsExample("hub.conf"), "--trace")
	l.natsServer("branch", l.natsExample("leaf.conf"))
	l.write(leafFile)
	l.start("office", "branch", "store")
	const url = "tls://10.99.0.1:4222"
	as := func(user string) []nats.Option {
		quiet := nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})
		return []nats.Option{nats.UserInfo(user, token), nats.RootCAs(filepath.Join(filepath.Dir(l.config), "ca.pem")), quiet}
	}

	flood := func(from string, port uint16) *traffic.Stream {
		return l.stream(from, "office", traffic.Spec{Port: port, UDP: 20 * network.Mbit})
	}
	flows := streams(flood("store", 5201), flood("branch", 5202))
	l.reaches(flows, 15.6, 3.92)
	observer := l.subscribeTo("company", "office", url, as("observer")...)
	Eventually(t, func() error {
		return errors.Join(
			observer.shows("flow.bulk", "limited_by", "budget")(), observer.shows("flow.till", "limited_by", "wan")(),
			observer.shows("flow.leaf", "limited_by", "demand")(), observer.shows("flow.leaf", "matched", "true")(),
			observer.shows("node.store", "state", "running")(), observer.shows("node.office", "state", "running")())
	})
	Eventually(t, hub.says("MSG fairway.company.ctl.office.branch"))
	for _, local := range []string{"ctl.branch.store", "ctl.store.branch"} {
		if hub.says("MSG fairway.company."+local)() == nil {
			t.Errorf("%s reached the hub", local)
		}
	}

	// The leaf holds each node to its own name.
	store, err := l.connect("store", url, as("store")...)
	Check(t, err)
	Check(t, errors.Join(store.Publish("fairway.company.ctl.office.branch", nil), store.Flush()))
	if err := store.LastError(); !errors.Is(err, nats.ErrPermissionViolation) {
		t.Errorf("store speaking as branch: %v", err)
	}

	// The hub's permissions hold a leaf to its site's names, also one that lets its users publish anything.
	l.serveSite("open")
	l.natsServer("open", strings.ReplaceAll(l.natsExample("leaf.conf"), "fairway.company.flow.*", ">"))
	anyone, err := l.connect("open", url, as("store")...)
	Check(t, err)
	Eventually(t, func() error {
		Check(t, errors.Join(anyone.Publish("fairway.company.node.office", []byte(`{"state": "foreign"}`)), anyone.Publish("fairway.company.ctl.office.office", nil),
			anyone.Publish("fairway.company.flow.marker", []byte("{}"))))
		if len(observer.all("flow.marker")) < 3 {
			return errors.New("nothing crosses the second leaf")
		}
		return nil
	})
	for _, foreign := range []string{"node.office", "ctl.office.office"} {
		if hub.says("<<- [LMSG fairway.company."+foreign)() == nil {
			t.Errorf("%s came from a leaf", foreign)
		}
	}

	// Without the hub, only the flow that needs a price from beyond it falls back.
	hub.Kill()
	l.reaches(flows, 18.8, 0.784)
}
