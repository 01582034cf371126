package bus

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/network"
)

// isRefusal reports whether the server was reached and turned the login down. At
// connect, the library gives only the server's words or its TLS alert.
func isRefusal(err error) bool {
	text := strings.ToLower(err.Error())
	return slices.ContainsFunc([]string{"authorization violation", "authentication expired", "authentication revoked", "remote error: tls"},
		func(sign string) bool { return strings.Contains(text, sign) })
}

func isHangUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET)
}

// loginAdvice names the keys to look at when the agents' login is refused.
func loginAdvice(login network.Login) string {
	var keys []string
	switch {
	case login.TokenFile != "":
		keys = append(keys, "nats.token_file")
	case login.PasswordFile != "":
		keys = append(keys, "nats.user", "nats.password_file")
	case login.CredentialsFile != "":
		keys = append(keys, "nats.credentials_file")
	}
	if login.CertFile != "" {
		keys = append(keys, "nats.cert_file")
	}
	if len(keys) == 0 {
		return "set token_file, password_file, credentials_file or cert_file in nats"
	}
	return "check " + strings.Join(keys, " and ")
}

const (
	// denialExpiry is longer than it takes whatever was denied to be tried again.
	denialExpiry = 3 * time.Second
	// deniedPause is the first wait to log in again for a subscription that was denied.
	deniedPause = time.Second
)

// denials remembers that the server's permissions forbid something that the agent
// does. The connection stays up, so nothing else would show it.
type denials struct {
	mu sync.Mutex
	// first stands for a whole run of denials, so that the report holds still.
	first error
	until time.Time
	// retries counts the sessions of the run that were given up, and retried is the latest.
	retries int
	retried *session
}

func (d *denials) record(s *session, err error) {
	if !errors.Is(err, nats.ErrPermissionViolation) {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	if now.After(d.until) {
		d.first, d.retries = fmt.Errorf("the NATS server's permissions are too narrow for this agent: %w", err), 0
	}
	var pause time.Duration
	// A subscription is asked for once a session, and the permission may come with a new JWT.
	if strings.Contains(err.Error(), "Subscription") && s != d.retried {
		pause = loginPause(deniedPause, d.retries)
		d.retries, d.retried = d.retries+1, s
		time.AfterFunc(pause, func() { s.end(err) })
	}
	if until := now.Add(pause + denialExpiry); until.After(d.until) {
		d.until = until
	}
}

func (d *denials) current() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Now().After(d.until) {
		return nil
	}
	return d.first
}
