package bus

import (
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

const agentToken, observerToken = hush + "-agent", hush + "-observer"

func withTokens(t *testing.T) network.NATS {
	return network.NATS{URLs: []string{freeURL(t)}, Server: "hub", Agent: network.Login{TokenFile: secretFile(t, agentToken)},
		Observer: network.Login{TokenFile: secretFile(t, observerToken)}}
}

func TestWhoReadsControlMessages(t *testing.T) {
	settings := withTokens(t)
	hub := open(t, "hub", settings)
	Eventually(t, hub.Health)
	for _, token := range []string{"", observerToken, agentToken} {
		for _, wildcard := range []string{">", "fairway.>", "fairway.company.>", "*.*.*.>"} {
			for _, queue := range []string{"", "group"} {
				conn, err := plainClient(t, settings.URLs[0], nats.Token(token))
				Check(t, err)
				subscription, err := conn.QueueSubscribeSync(wildcard, queue)
				Check(t, err)
				Check(t, conn.Flush())
				// The control message leaves first, so it would arrive first.
				hub.Send("other", nil)
				hub.Publish([]Status{NodeStatus{Name: "hub"}})
				want := []string{"fairway.company.node.hub"}
				if token == agentToken {
					want = slices.Insert(want, 0, "fairway.company.ctl.other.hub")
				}
				for _, subject := range want {
					m, err := subscription.NextMsg(10 * time.Second)
					if err != nil || m.Subject != subject {
						t.Fatalf("%q on %s: got %v, %v; want %s", token, wildcard, m, err, subject)
					}
				}
				Check(t, subscription.Unsubscribe())
				Check(t, conn.Flush())
				conn.Close()
			}
		}
	}
}

func TestObserversCannotPublish(t *testing.T) {
	guarded := withTokens(t)
	for name, c := range map[string]struct {
		settings network.NATS
		token    string
	}{
		"anonymous":      {withTokens(t), ""},
		"observer token": {guarded, observerToken},
		"no credential":  {network.NATS{URLs: []string{freeURL(t)}, Server: "hub"}, "any"},
	} {
		t.Run(name, func(t *testing.T) {
			hub := open(t, "hub", c.settings)
			conn, err := plainClient(t, c.settings.URLs[0], nats.Token(c.token))
			Check(t, err)
			for _, subject := range []string{"fairway.company.ctl.hub.other", "fairway.company.ctl.@all.other", "fairway.company.flow.f"} {
				Check(t, conn.Publish(subject, []byte("forged")))
				wantDenied(t, conn, subject)
			}
			_, err = conn.SubscribeSync("fairway.company.ctl.hub.*")
			Check(t, err)
			wantDenied(t, conn, "fairway.company.ctl.hub.*")
			if len(hub.Inbox()) > 0 {
				t.Errorf("the agent got %+v", <-hub.Inbox())
			}
		})
	}
}

func TestWrongSecretsAreRefusedAndNotLogged(t *testing.T) {
	settings := withTokens(t)
	hub := open(t, "hub", settings)
	for _, login := range []nats.Option{nats.Token(agentToken + "x"), nats.UserInfo(agentToken, ""), nats.UserInfo("hub", agentToken)} {
		_, err := plainClient(t, settings.URLs[0], login)
		Check(t, wantError(err, "Authorization Violation"))
	}
	if got := strings.Count(hub.log.String(), "refused a client"); got != 1 {
		t.Errorf("%d warnings, want one:\n%s", got, hub.log)
	}
}

func TestEmbeddedServerWithPasswords(t *testing.T) {
	for _, user := range []string{"", "fairway"} {
		settings := network.NATS{URLs: []string{freeURL(t)}, Server: "hub", Agent: network.Login{User: user, PasswordFile: secretFile(t, hush)},
			Observer: network.Login{User: "observer", PasswordFile: secretFile(t, observerToken)}}
		hub := open(t, "hub", settings)
		open(t, "edge", settings).reaches(t, "hub", hub)
		if _, err := plainClient(t, settings.URLs[0], nats.UserInfo("stranger", hush)); (err == nil) != (user == "") {
			t.Errorf("another user where the file has %q: %v", user, err)
		}
		conn, err := plainClient(t, settings.URLs[0], nats.UserInfo("observer", observerToken))
		Check(t, err)
		Check(t, conn.Publish("fairway.company.node.hub", nil))
		wantDenied(t, conn, "fairway.company.node.hub")
		settings.Agent.PasswordFile = secretFile(t, hush+"-wrong")
		open(t, "guest", settings).complains(t, "nats.password_file")
	}
}

func withCertificate(t *testing.T, settings network.NATS, ca authority, name string) network.NATS {
	settings.Agent.CertFile, settings.Agent.KeyFile = ca.issue(t, name)
	if settings.Server != "" {
		settings.ServerCertFile, settings.ServerKeyFile = settings.Agent.CertFile, settings.Agent.KeyFile
	}
	return settings
}

func TestEmbeddedServerWithCertificates(t *testing.T) {
	ca, foreign := newAuthority(t), newAuthority(t)
	settings := network.NATS{URLs: []string{secureURL(t)}, Server: "hub", CAFile: ca.file}
	hub := open(t, "hub", withCertificate(t, settings, ca, "hub"))
	open(t, "edge", withCertificate(t, settings, ca, "edge")).reaches(t, "hub", hub)
	hub.isWatched(t, settings)

	open(t, "guest", withCertificate(t, settings, foreign, "guest")).complains(t, "nats.cert_file")
	conn, err := plainClient(t, settings.URLs[0], nats.RootCAs(ca.file))
	Check(t, err)
	Check(t, conn.Publish("fairway.company.ctl.hub.edge", nil))
	wantDenied(t, conn, "fairway.company.ctl.hub.edge")

	settings.CAFile = foreign.file
	open(t, "wary", withCertificate(t, settings, ca, "wary")).complains(t, "unknown authority")
}

func TestTokenOverTLS(t *testing.T) {
	ca, settings := newAuthority(t), withTokens(t)
	settings.URLs, settings.CAFile = []string{secureURL(t)}, ca.file
	settings.ServerCertFile, settings.ServerKeyFile = ca.issue(t, "hub")
	hub := open(t, "hub", settings)
	settings.ServerKeyFile, settings.Observer.TokenFile = "/absent", "/absent" // Only the hub needs them.
	open(t, "edge", settings).reaches(t, "hub", hub)
}

func TestLocalObserversNeedNeitherLoginNorTLS(t *testing.T) {
	ca, local := newAuthority(t), freeURL(t)
	elsewhere := strings.Replace(local, "nats://127.0.0.1", "tls://127.0.0.2", 1)
	hub := open(t, "hub", withCertificate(t, network.NATS{URLs: []string{elsewhere}, Server: "hub", CAFile: ca.file}, ca, "hub"))
	hub.isWatched(t, network.NATS{URLs: []string{local}})
	conn, err := plainClient(t, local)
	Check(t, err)
	Check(t, conn.Publish("fairway.company.ctl.hub.edge", nil))
	wantDenied(t, conn, "fairway.company.ctl.hub.edge")
	hub.stop() // It must not wait for the observers to leave.
}

func TestCertificateAndTokenAreBothNeeded(t *testing.T) {
	ca, settings := newAuthority(t), withTokens(t)
	settings.URLs, settings.CAFile = []string{secureURL(t)}, ca.file
	settings = withCertificate(t, settings, ca, "hub")
	hub := open(t, "hub", settings)
	open(t, "edge", settings).reaches(t, "hub", hub)
	_, err := plainClient(t, settings.URLs[0], nats.RootCAs(ca.file), nats.Token(agentToken))
	Check(t, wantError(err, "Authorization Violation"))
	conn, err := plainClient(t, settings.URLs[0], nats.RootCAs(ca.file), nats.ClientCert(settings.Agent.CertFile, settings.Agent.KeyFile))
	Check(t, err)
	Check(t, conn.Publish("fairway.company.ctl.hub.edge", nil))
	wantDenied(t, conn, "fairway.company.ctl.hub.edge")
}

func TestObserversCannotCrowdOutAgents(t *testing.T) {
	settings := withTokens(t)
	hub := open(t, "hub", settings)
	var last *nats.Conn
	for _, token := range []string{"", observerToken} {
		for range maxObservers {
			var err error
			last, err = plainClient(t, settings.URLs[0], nats.Token(token))
			Check(t, err)
		}
		if _, err := plainClient(t, settings.URLs[0], nats.Token(token)); err == nil {
			t.Fatal("an observer too many was admitted")
		}
	}
	open(t, "edge", settings).reaches(t, "hub", hub)

	for i := range maxSubscriptions + 1 {
		Check(t, last.LastError())
		_, err := last.SubscribeSync(fmt.Sprint("fairway.company.flow.", i))
		Check(t, err)
		Check(t, last.Flush())
	}
	Check(t, wantError(last.LastError(), "maximum subscriptions"))
	last.Close()
	Eventually(t, func() error { _, err := plainClient(t, settings.URLs[0], nats.Token(observerToken)); return err })
}

func TestObserverThatStopsReadingIsDropped(t *testing.T) {
	settings := withTokens(t)
	hub, edge := open(t, "hub", settings), open(t, "edge", settings)
	edge.reaches(t, "hub", hub)
	conn, err := net.Dial("tcp", strings.TrimPrefix(settings.URLs[0], "nats://"))
	Check(t, err)
	defer func() { _ = conn.Close() }()
	_, err = fmt.Fprint(conn, "CONNECT {}\r\nSUB fairway.> 1\r\n")
	Check(t, err)
	large := []Status{NodeStatus{Name: "hub", Version: strings.Repeat("x", 256<<10)}}
	Eventually(t, func() error {
		hub.Publish(large)
		if hub.server.server.NumSlowConsumers() == 0 || hub.server.server.NumClients() > 2 {
			return fmt.Errorf("%d clients", hub.server.server.NumClients())
		}
		return nil
	})
	hub.reaches(t, "edge", edge)
}

func TestNoListeningBeyondLoopbackWithoutCredentials(t *testing.T) {
	// The name is never looked up: it could stand for any address.
	_, err := Open(Config{Network: "company", Node: "hub", Log: slog.New(slog.DiscardHandler),
		NATS: network.NATS{URLs: []string{strings.Replace(freeURL(t), "127.0.0.1", "hub.invalid", 1)}, Server: "hub"}})
	Check(t, wantError(err, "beyond loopback"))
}
