package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/bus"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

const guardedFile = `
nats:
  urls: ["nats://$b:4222"]
  server: b
  token_file: token
  observer: {token_file: observer-token}
links: [{name: core, node: b, capacity: 20mbit}]
flows: [{name: up, node: a, match: {dst: $b, protocol: tcp}, path: [core]}]
`

const observerToken = "only-for-watching"

func guardedLab(t *testing.T) *lab {
	l := newLab(t, "a-b")
	Check(t, os.WriteFile(filepath.Join(filepath.Dir(l.config), "observer-token"), []byte(observerToken), 0o600))
	l.write(guardedFile)
	return l
}

// onlyWatches checks that a client sees the node's state through a wildcard, sees
// no control message among two seconds' worth, and can publish neither.
func (l *lab) onlyWatches(host, url, node string, options ...nats.Option) {
	l.Helper()
	conn, err := l.connect(host, url, append(options, nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))...)
	Check(l, err)
	all, err := conn.SubscribeSync("fairway.>")
	Check(l, err)
	for states := 0; states < 4; {
		m, err := all.NextMsg(30 * time.Second)
		Check(l, err)
		if strings.Contains(m.Subject, ".ctl.") {
			l.Fatalf("%s on %s shows %s", url, host, m.Subject)
		}
		if m.Subject == "fairway.default.node."+node {
			states++
		}
	}
	for _, subject := range []string{"fairway.default.ctl.a.b", "fairway.default.flow.up"} {
		Check(l, errors.Join(conn.Publish(subject, []byte("{}")), conn.Flush()))
		if err := conn.LastError(); !errors.Is(err, nats.ErrPermissionViolation) || !strings.Contains(err.Error(), subject) {
			l.Errorf("publishing %s at %s on %s: %v", subject, url, host, err)
		}
	}
}

func TestAccessToTheEmbeddedServer(t *testing.T) {
	t.Parallel()
	l := guardedLab(t)
	l.start("a", "b")
	if _, err := l.connect("a", "nats://$b:4222"); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("from another host without a login: %v", err)
	}
	trusted, err := l.connect("a", "nats://$b:4222", nats.Token(token))
	Check(t, err)
	everything, err := trusted.SubscribeSync(">")
	Check(t, err)
	l.onlyWatches("a", "nats://$b:4222", "a", nats.Token(observerToken))
	l.onlyWatches("b", "nats://127.0.0.1:4222", "a")

	// Watch dials on the calling thread, so in the host's namespace.
	file, err := network.Load(l.config)
	Check(t, err)
	watch := func(host string) error {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel() // It would reconnect from another thread, outside the namespace.
		return l.hosts[host].Do(func() error { _, err := bus.Watch(ctx, file.Name, file.NATS); return err })
	}
	Check(t, watch("a"))
	file.NATS.Agent.TokenFile, file.NATS.Observer.TokenFile = "/absent", "/absent"
	Check(t, watch("b"))
	if err := watch("a"); err == nil || !strings.Contains(err.Error(), "refuses to be watched") {
		t.Errorf("watching from another host without a login: %v", err)
	}

	var shown strings.Builder
	Eventually(t, func() error {
		for m, err := everything.NextMsg(0); err == nil; m, err = everything.NextMsg(0) {
			fmt.Fprintln(&shown, m.Subject, m.Header, string(m.Data))
		}
		if text := shown.String(); !strings.Contains(text, ".ctl.b.a") || !strings.Contains(text, `"limited_by":"`) {
			return fmt.Errorf("the agents' token does not show every subject:\n%q", text)
		}
		return nil
	})
	for node, agent := range l.agents {
		for _, part := range []string{"cmdline", "environ"} {
			content, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", agent.Pid(), part))
			Check(t, err)
			shown.Write(content)
		}
		l.stop(node)
		shown.WriteString(agent.String())
	}
	for _, secret := range []string{token, observerToken} {
		if strings.Contains(shown.String(), secret) {
			t.Errorf("%q shows in a message, a log or a process's arguments", secret)
		}
	}
}

func TestAccessToALoneNode(t *testing.T) {
	t.Parallel()
	l := loneLab(t)
	l.write(loneFile)
	l.start("a")
	l.onlyWatches("a", "nats://127.0.0.1:4222", "a")
}

func TestAccessMistakesChangeNothing(t *testing.T) {
	t.Parallel()
	l := guardedLab(t)
	before := State(t, l.hosts["a"])
	exits := func(cmd *exec.Cmd, status int, text string) {
		t.Helper()
		if p := l.startCommand("a", cmd); p.status(t) != status || p.says(text)() != nil {
			t.Errorf("exit status %d, want %d with %q:\n%s", p.status(t), status, text, p)
		}
	}
	l.write(strings.Replace(guardedFile, "  token_file: token\n", "", 1))
	exits(exec.Command(binary, "check", l.config), 2, "network.yaml:4: the embedded server will not listen beyond loopback")
	exits(l.agentCommand("a"), 2, "beyond loopback")

	l.write(strings.Replace(guardedFile, `["nats://$b:4222"]`, "tls://$b\n  ca_file: ca\n  cert_file: token\n  key_file: token", 1))
	exits(exec.Command(binary, "check", l.config), 0, "is valid")
	exits(l.agentCommand("a"), 2, "nats.cert_file")
	l.unchanged("a", before)
}
