package bus

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// slowLogins takes its time over each login, and counts them.
type slowLogins struct {
	takes time.Duration
	admit bool
	count atomic.Int32
}

func (l *slowLogins) Check(server.ClientAuthentication) bool {
	l.count.Add(1)
	time.Sleep(l.takes)
	return l.admit
}

func openCrowd(t testing.TB, settings network.NATS) (crowd []member, health func() error) {
	for i := range 20 {
		crowd = append(crowd, open(t, fmt.Sprint("node", i), settings))
	}
	return crowd, func() (err error) {
		for _, m := range crowd {
			err = errors.Join(err, m.Health())
		}
		return err
	}
}

func TestSlowLoginsAreWaitedFor(t *testing.T) {
	t.Parallel()
	// That is long enough for the server to send its first ping ahead of its answer.
	logins, settings := &slowLogins{takes: 3 * time.Second, admit: true}, network.NATS{URLs: []string{freeURL(t)}}
	startPlainServer(t, settings.URLs[0], server.Options{CustomClientAuthentication: logins})
	crowd, health := openCrowd(t, settings)
	crowd[0].isWatched(t, settings)
	Eventually(t, health)
	crowd[0].reaches(t, "node1", crowd[1])
	if got := int(logins.count.Load()); got != len(crowd)+1 {
		t.Errorf("%d logins for %d agents and an observer", got, len(crowd))
	}
}

func TestRefusedLoginsBackOff(t *testing.T) {
	t.Parallel()
	logins, settings := &slowLogins{}, network.NATS{URLs: []string{freeURL(t)}}
	startPlainServer(t, settings.URLs[0], server.Options{CustomClientAuthentication: logins})
	start := time.Now()
	open(t, "edge", settings).complains(t, "refuses this agent's credentials")
	Eventually(t, func() error { return atLeast(&logins.count, 4) })
	if took, least := time.Since(start), (2+4+8)*agentPause; took < least {
		t.Errorf("four logins in %v, where the pauses between them come to %v", took, least)
	}
}

func atLeast(count *atomic.Int32, want int32) error {
	if got := count.Load(); got < want {
		return fmt.Errorf("%d so far, want %d", got, want)
	}
	return nil
}

func TestPausesGrowAndDiffer(t *testing.T) {
	for name, c := range map[string]struct {
		draw  func() time.Duration
		least time.Duration
	}{
		"a short outage": {func() time.Duration { return dialPause(agentPause, 5*time.Second) }, agentPause},
		"a long outage":  {func() time.Duration { return dialPause(agentPause, time.Hour) }, longestDialPause},
		"a lost session": {func() time.Duration { return loginPause(agentPause, 0) }, agentPause},
		"many refusals":  {func() time.Duration { return loginPause(agentPause, 1000) }, longestLoginPause},
	} {
		drawn := map[time.Duration]bool{}
		for range 20 {
			pause := c.draw()
			drawn[pause] = true
			if pause < c.least || pause >= 2*c.least {
				t.Errorf("after %s: %v, want %v to twice that", name, pause, c.least)
			}
		}
		if len(drawn) < 10 {
			t.Errorf("after %s there are only the pauses %v", name, drawn)
		}
	}
}

func TestLongRoundTrip(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"nats", "tls"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			settings, cut := withTokens(t), new(atomic.Bool)
			if scheme == "tls" {
				ca := newAuthority(t)
				settings.URLs, settings.CAFile = []string{secureURL(t)}, ca.file
				settings.ServerCertFile, settings.ServerKeyFile = ca.issue(t, "hub")
			}
			hub := open(t, "hub", settings)
			proxy := startProxy(t, addressIn(settings.URLs[0]), 600*time.Millisecond, cut)
			// With a second server, an agent is at its least patient.
			settings.URLs = []string{scheme + "://" + proxy.address, scheme + "://" + FreeAddress(t)}
			edge := open(t, "edge", settings)
			edge.isWatched(t, settings)
			edge.reaches(t, "hub", hub)
			hub.reaches(t, "edge", edge)
			if got := proxy.accepted.Load(); got != 2 {
				t.Errorf("%d connections for an agent and an observer", got)
			}
			cut.Store(true)
			edge.complains(t, "not connected")
		})
	}
}

// hangs are the ways of a server that never lets a client in.
var hangs = map[string]func(net.Conn){
	"silent":   func(net.Conn) {},
	"greeting": func(conn net.Conn) { _, _ = io.WriteString(conn, "INFO {\"max_payload\": 1000}\r\n") },
	"TLS":      func(conn net.Conn) { _, _ = io.WriteString(conn, "INFO {\"tls_required\": true}\r\n") },
}

// ends fails the test if stop takes the two seconds in which an agent must end. Each timeout
// that it must cut short is longer.
func ends(t *testing.T, stop func()) {
	t.Helper()
	done := make(chan struct{})
	go func() { stop(); close(done) }()
	select {
	case <-done:
	case <-time.After(2 * time.Second):
		t.Fatal("it does not stop")
	}
}

// stopsWhen checks that an agent and an observer can be stopped once each has got stuck.
func stopsWhen(t *testing.T, settings network.NATS, resolver *net.Resolver, attempts *atomic.Int32) {
	edge := openWith(t, Config{Node: "edge", NATS: settings, resolver: resolver})
	Eventually(t, func() error { return atLeast(attempts, 1) })
	ends(t, edge.stop)

	before := attempts.Load()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	failed := make(chan error, 1)
	go func() {
		_, err := watcher{network: "company", settings: settings, backlog: newBacklog(), resolver: resolver}.watch(ctx)
		failed <- err
	}()
	Eventually(t, func() error { return atLeast(attempts, before+1) })
	ends(t, func() {
		cancel()
		if err := <-failed; !errors.Is(err, context.Canceled) {
			t.Errorf("the observer ends with %v", err)
		}
	})
}

func TestStopsWhileConnecting(t *testing.T) {
	for name, hang := range hangs {
		t.Run(name, func(t *testing.T) {
			hung := startMockServer(t, hang)
			stopsWhen(t, network.NATS{URLs: []string{"nats://" + hung.address}}, nil, &hung.accepted)
		})
	}
	t.Run("DNS", func(t *testing.T) {
		var dns mockDNS
		stopsWhen(t, network.NATS{URLs: []string{"nats://a.invalid:4222", "nats://b.invalid:4222"}}, dns.resolver(), &dns.asked)
	})
}

func TestBadServersDoNotHideAGoodOne(t *testing.T) {
	t.Parallel()
	var dns mockDNS
	good, refusing := freeURL(t), freeURL(t)
	startPlainServer(t, good, server.Options{})
	startPlainServer(t, refusing, server.Options{Authorization: hush})
	settings := network.NATS{URLs: []string{good, refusing, freeURL(t), "nats://" + startMockServer(t, hangs["silent"]).address, "nats://a.invalid:4222"}}
	for range 4 { // The order is random.
		Eventually(t, openWith(t, Config{Node: "edge", NATS: settings, resolver: dns.resolver()}).Health)
		_, err := watcher{network: "company", settings: settings, backlog: newBacklog(), resolver: dns.resolver()}.watch(t.Context())
		Check(t, err)
	}
}

func TestNameOutlastsDNS(t *testing.T) {
	t.Parallel()
	var dns mockDNS
	dns.answer("127.0.0.2", localHost) // Nothing listens on the first.
	url := freeURL(t)
	first := startPlainServer(t, url, server.Options{})
	edge := openWith(t, Config{Node: "edge", NATS: network.NATS{URLs: []string{withHost(url, "hub.invalid")}}, resolver: dns.resolver()})
	Eventually(t, edge.Health)
	dns.answer()
	asked := dns.asked.Load()
	first.Shutdown()
	Eventually(t, func() error { return atLeast(&dns.asked, asked+1) })
	edge.complains(t, "not connected")
	startPlainServer(t, url, server.Options{})
	Eventually(t, edge.Health)
}

func TestNoSecretGoesToAServerWithoutTLS(t *testing.T) {
	var received journal
	plain := startMockServer(t, func(conn net.Conn) { hangs["greeting"](conn); _, _ = io.Copy(&received, conn) })
	open(t, "edge", network.NATS{URLs: []string{"tls://" + plain.address}, Agent: network.Login{TokenFile: secretFile(t, hush)}}).
		complains(t, "does not offer TLS")
	if received.String() != "" {
		t.Errorf("the server got %q", &received)
	}
}

func TestOtherServiceIsNamed(t *testing.T) {
	for _, greeting := range []string{"SSH-2.0-x\r\n", "INFO [\r\n", strings.Repeat("x", 2*maxGreeting)} {
		other := startMockServer(t, func(conn net.Conn) { _, _ = io.WriteString(conn, greeting) })
		open(t, "edge", network.NATS{URLs: []string{"nats://" + other.address}}).complains(t, "not a NATS server")
	}
}

// BenchmarkRestart reports the seconds from the start of a server until 20 agents that had lost
// it are back. The external one has one core, and a password hashed with bcrypt at cost 11.
func BenchmarkRestart(b *testing.B) {
	const hashed = "$2a$11$oFCfWhgG8jR2cioJYnBkJO7n/xPFipu8VLaj7AwbZNUD9XSfbYbWS"
	b.Setenv("GOMAXPROCS", "1")
	for name, start := range map[string]func(*testing.B, network.NATS) (stop func()){
		"external": func(b *testing.B, settings network.NATS) func() {
			e := startExternal(b, settings.URLs[0], b.TempDir(), fmt.Sprintf("authorization {user: agent, password: %q}", hashed))
			return func() { Check(b, e.process.Kill()) }
		},
		"embedded": func(b *testing.B, settings network.NATS) func() {
			settings.Server = "hub"
			return open(b, "hub", settings).stop
		},
	} {
		b.Run(name, func(b *testing.B) {
			settings := network.NATS{URLs: []string{freeURL(b)}, Agent: network.Login{User: "agent", PasswordFile: secretFile(b, hush)}}
			stop := start(b, settings)
			_, health := openCrowd(b, settings)
			Eventually(b, health)
			var slowest time.Duration
			for b.Loop() {
				time.Sleep(shortestSession)
				stop()
				time.Sleep(time.Second)
				since := time.Now()
				stop = start(b, settings)
				Eventually(b, health)
				slowest = max(slowest, time.Since(since))
			}
			b.ReportMetric(slowest.Seconds(), "s/slowest")
		})
	}
}
