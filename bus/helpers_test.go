package bus

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// hush is part of every secret in these tests, and must show nowhere.
const hush = "hush"

func write(t testing.TB, path, content string) string {
	t.Helper()
	Check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func secretFile(t testing.TB, content string) string {
	return write(t, filepath.Join(t.TempDir(), "secret"), content)
}

func contentOf(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	Check(t, err)
	return string(content)
}

// journal is a log that can be read while it is written.
type journal struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (j *journal) Write(data []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(data)
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

// member is an agent's bus, whose log is searched for secrets when the test ends.
type member struct {
	*Bus
	log  *journal
	stop func()
}

func open(t testing.TB, node string, settings network.NATS) member {
	t.Helper()
	return openWith(t, Config{Node: node, NATS: settings})
}

func openWith(t testing.TB, config Config) member {
	t.Helper()
	log := &journal{}
	config.Network, config.Log = "company", slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	b, err := Open(config)
	Check(t, err)
	m := member{b, log, sync.OnceFunc(b.Close)}
	t.Cleanup(func() {
		if shown := fmt.Sprint(log, b.Health()); strings.Contains(shown, hush) {
			t.Errorf("%s shows a secret: %s", config.Node, shown)
		}
		m.stop()
	})
	return m
}

// reaches waits until a control message gets through.
func (m member) reaches(t *testing.T, to string, other member) {
	t.Helper()
	mark := rand.Text()
	Eventually(t, func() error {
		m.Send(to, []byte(mark))
		for len(other.Inbox()) > 0 {
			if got := <-other.Inbox(); string(got.Data) == mark && got.From == m.config.Node {
				return nil
			}
		}
		return fmt.Errorf("nothing arrives; the sender says %w, the receiver %w", m.Health(), other.Health())
	})
}

// complains waits until the member's health has the text in it.
func (m member) complains(t *testing.T, text string) {
	t.Helper()
	Eventually(t, func() error { return wantError(m.Health(), text) })
}

// isWatched waits until the member's state comes through Watch.
func (m member) isWatched(t *testing.T, settings network.NATS) {
	t.Helper()
	statuses, err := Watch(t.Context(), "company", settings)
	Check(t, err)
	Eventually(t, func() error {
		m.Publish([]Status{NodeStatus{Name: m.config.Node}})
		select {
		case status := <-statuses:
			if node, _ := status.(NodeStatus); node.Name == m.config.Node {
				return nil
			}
		default:
		}
		return fmt.Errorf("nothing is seen: %w", m.Health())
	})
}

func wantError(err error, text string) error {
	if got := fmt.Sprint(err); err == nil || !strings.Contains(got, text) || strings.Contains(got, hush) {
		return fmt.Errorf("got %s, want an error with %q and no secret", got, text)
	}
	return nil
}

// plainClient is the library's own.
func plainClient(t *testing.T, url string, options ...nats.Option) (*nats.Conn, error) {
	conn, err := nats.Connect(url, append(options, nats.NoReconnect(), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))...)
	if err == nil {
		t.Cleanup(conn.Close)
	}
	return conn, err
}

// wantDenied checks that the server has just denied the client this subject.
func wantDenied(t *testing.T, conn *nats.Conn, subject string) {
	t.Helper()
	Check(t, conn.Flush())
	Check(t, wantError(conn.LastError(), "Permissions Violation"))
	Check(t, wantError(conn.LastError(), fmt.Sprintf("%q", subject)))
}

type authority struct {
	file        string
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

func newAuthority(t *testing.T) authority {
	return authority{}.sign(t, &x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
}

// sign makes a key and its certificate, which the zero authority self-signs.
func (a authority) sign(t *testing.T, template *x509.Certificate) authority {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Check(t, err)
	if a.key == nil {
		a.certificate, a.key = template, key
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	der, err := x509.CreateCertificate(rand.Reader, template, a.certificate, &key.PublicKey, a.key)
	Check(t, err)
	certificate, err := x509.ParseCertificate(der)
	Check(t, err)
	return authority{secretFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))), certificate, key}
}

// issue returns the files of a certificate for a name, good for a server on loopback too.
func (a authority) issue(t *testing.T, name string) (certFile, keyFile string) {
	leaf := a.sign(t, &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	})
	der, err := x509.MarshalPKCS8PrivateKey(leaf.key)
	Check(t, err)
	return leaf.file, secretFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))
}

func secureURL(t *testing.T) string { return strings.Replace(freeURL(t), "nats:", "tls:", 1) }
