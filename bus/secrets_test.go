package bus

import (
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestBadSecretFiles(t *testing.T) {
	ca := newAuthority(t)
	cert, key := ca.issue(t, "hub")
	_, otherKey := ca.issue(t, "other")
	token := secretFile(t, agentToken)
	refused := func(settings network.NATS, text string) {
		t.Helper()
		settings.URLs, settings.Server = []string{freeURL(t)}, "hub"
		_, err := Open(Config{Network: "company", Node: "hub", NATS: settings, Log: slog.New(slog.DiscardHandler)})
		Check(t, wantError(err, text))
		if !errors.Is(err, ErrCredentials) {
			t.Errorf("not marked as about credentials: %v", err)
		}
	}
	for _, bad := range []string{
		"/absent", t.TempDir(), secretFile(t, "\n"), secretFile(t, "hush\nhush"), secretFile(t, "hush\xff"),
		secretFile(t, strings.Repeat(hush, maxSecret)), secretFile(t, strings.Repeat(hush, maxFileBytes)),
		secretFile(t, "-----BEGIN hush-----\nAAAA\n-----END hush-----\n"),
	} {
		refused(network.NATS{Agent: network.Login{TokenFile: bad}}, "nats.token_file")
		refused(network.NATS{Agent: network.Login{PasswordFile: bad}}, "nats.password_file")
		refused(network.NATS{Agent: network.Login{CredentialsFile: bad}}, "nats.credentials_file")
		refused(network.NATS{Agent: network.Login{CertFile: bad, KeyFile: key}}, "nats.cert_file")
		refused(network.NATS{Agent: network.Login{CertFile: cert, KeyFile: bad}}, "nats.key_file")
		refused(network.NATS{CAFile: bad}, "nats.ca_file")
		refused(network.NATS{Agent: network.Login{TokenFile: token}, ServerCertFile: cert, ServerKeyFile: bad}, "nats.server_key_file")
		refused(network.NATS{Agent: network.Login{TokenFile: token}, Observer: network.Login{TokenFile: bad}}, "nats.observer.token_file")
	}
	refused(network.NATS{Agent: network.Login{CertFile: cert, KeyFile: otherKey}}, "the private key of cert_file")
	refused(network.NATS{Agent: network.Login{TokenFile: token}, Observer: network.Login{TokenFile: secretFile(t, agentToken)}}, "the agents' secret")
}

func TestWarnsOfSecretThatEveryoneCanRead(t *testing.T) {
	for mode, want := range map[os.FileMode]bool{0o600: false, 0o640: false, 0o644: true} {
		settings := withTokens(t)
		Check(t, os.Chmod(settings.Agent.TokenFile, mode))
		if log := open(t, "hub", settings).log.String(); strings.Contains(log, "readable by everyone") != want {
			t.Errorf("mode %v: the log has %q", mode, log)
		}
	}
}

func TestRotatedTokenNeedsNoRestart(t *testing.T) {
	settings := withTokens(t)
	hub := open(t, "hub", settings)
	ahead := settings
	ahead.Agent.TokenFile = secretFile(t, hush+"-new")
	edge := open(t, "edge", ahead)
	edge.complains(t, "nats.token_file")
	write(t, settings.Agent.TokenFile, hush+"-new")
	edge.reaches(t, "hub", hub)
	_, err := plainClient(t, settings.URLs[0], nats.Token(agentToken))
	Check(t, wantError(err, "Authorization Violation"))

	behind := settings
	behind.Agent.TokenFile = secretFile(t, agentToken)
	late := open(t, "late", behind)
	late.complains(t, "nats.token_file")
	write(t, behind.Agent.TokenFile, hush+"-new")
	late.reaches(t, "hub", hub)

	write(t, settings.Agent.TokenFile, "")
	_, err = plainClient(t, settings.URLs[0], nats.Token(hush+"-new"))
	if err != nil || !strings.Contains(hub.log.String(), "keeping the credentials") {
		t.Errorf("with the file half written: %v\n%s", err, hub.log)
	}
}

func TestRotatedCertificatesNeedNoRestart(t *testing.T) {
	old, next := newAuthority(t), newAuthority(t)
	base := network.NATS{URLs: []string{secureURL(t)}, Server: "hub", CAFile: old.file}
	settings := withCertificate(t, base, old, "hub")
	hub := open(t, "hub", settings)
	base.CAFile = next.file
	edge := open(t, "edge", withCertificate(t, base, next, "edge"))
	edge.complains(t, "unknown authority")
	base.CAFile = secretFile(t, contentOf(t, old.file))
	stale := withCertificate(t, base, old, "late")

	renew := func(s network.NATS) {
		cert, key := next.issue(t, "renewed")
		write(t, s.Agent.CertFile, contentOf(t, cert))
		write(t, s.Agent.KeyFile, contentOf(t, key))
		write(t, s.CAFile, contentOf(t, next.file))
	}
	renew(settings)
	edge.reaches(t, "hub", hub)
	late := open(t, "late", stale)
	late.complains(t, "unknown authority")
	renew(stale)
	late.reaches(t, "hub", hub)
}
