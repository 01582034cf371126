package bus

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/network"
)

const watchTimeout = 3 * time.Second

// Watch delivers what the agents of the named network publish, as FlowStatus,
// LinkStatus and NodeStatus values, until ctx ends and the channel is closed. It
// needs no privileges.
//
// It tries the observers' login, then the agents', then none, and passes over
// those whose files it cannot read. It fails if no server can be reached or every
// login is refused. After that it reconnects for as long as it takes, and the
// channel is silent meanwhile. A reader that falls far behind loses messages.
func Watch(ctx context.Context, name string, settings network.NATS) (<-chan Status, error) {
	w := watcher{name, settings, newBacklog()}
	conn, err := w.logIn(ctx)
	if err != nil {
		return nil, err
	}
	statuses := make(chan Status)
	go w.backlog.admit(ctx)
	go func() {
		defer close(statuses)
		defer conn.Close()
		for m := w.backlog.take(ctx); m != nil; m = w.backlog.take(ctx) {
			if status, ok := decodeStatus(strings.TrimPrefix(m.Subject, subjectPrefix(name)), m.Data); ok {
				select {
				case <-ctx.Done():
				case statuses <- status:
				}
			}
		}
	}()
	return statuses, nil
}

type watcher struct {
	network  string
	settings network.NATS
	backlog  *backlog
}

func (w watcher) logIn(ctx context.Context) (*nats.Conn, error) {
	quiet := slog.New(slog.DiscardHandler)
	servers := strings.Join(urls(w.settings), ", ")
	// An agent's user defaults to its node's name, and that to the host's.
	host, _ := os.Hostname()
	host, _, _ = strings.Cut(host, ".")
	var outcomes []string
	for _, attempt := range []struct {
		title, section string
		login          network.Login
	}{
		{"the observers' login", "nats.observer", w.settings.Observer},
		{"the agents' login", "nats", w.settings.Agent},
		{"no login", "", network.Login{}},
	} {
		anonymous := attempt.section == ""
		if !anonymous && attempt.login == (network.Login{}) {
			continue
		}
		creds, err := loadCredentials(attempt.login, host, w.settings.CAFile, secretFiles{attempt.section, quiet})
		if err != nil && anonymous {
			return nil, err // It is the authority's file, which every login needs.
		}
		if err != nil {
			outcomes = append(outcomes, fmt.Sprintf("%s: %v", attempt.title, err))
			continue
		}
		conn, err := w.subscribe(ctx, creds)
		switch {
		case err == nil:
			return conn, nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case errors.Is(err, nats.ErrNoServers):
			return nil, fmt.Errorf("cannot reach NATS at %s: nothing listens there; is %s running?", servers, w.serverOwner())
		// A server that dislikes a certificate may hang up before its alert is read.
		case isRefusal(err) || errors.Is(err, nats.ErrPermissionViolation) || isHangUp(err):
			outcomes = append(outcomes, fmt.Sprintf("%s: %v", attempt.title, err))
		default:
			return nil, fmt.Errorf("cannot reach NATS at %s: %w", servers, err)
		}
	}
	return nil, fmt.Errorf("NATS at %s refuses to be watched (%s); it takes a login in nats.observer whose files you can read",
		servers, strings.Join(outcomes, "; "))
}

// serverOwner names the program that runs the server.
func (w watcher) serverOwner() string {
	switch {
	case w.settings.Server != "":
		return "the agent of " + w.settings.Server
	case len(w.settings.URLs) == 0:
		return "the agent"
	}
	return "the server"
}

func (w watcher) subscribe(ctx context.Context, creds *credentials) (*nats.Conn, error) {
	options := append(clientOptions(network.NATS{}), nats.Name("fairway observer"), nats.Timeout(watchTimeout), nats.ReconnectWait(time.Second),
		nats.SetCustomDialer(watchDialer{ctx, w.settings.Server != ""}),
		// The default prints to standard error, over whatever the caller shows there.
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
	conn, err := nats.Connect(strings.Join(urls(w.settings), ","), append(options, creds.options()...)...)
	if err != nil {
		return nil, err
	}
	for _, kind := range []string{"flow", "link", "node"} {
		if err == nil {
			_, err = conn.ChanSubscribe(subjectPrefix(w.network)+kind+".*", w.backlog.arrivals)
		}
	}
	if err == nil {
		// The server answers in order, so any denial is known after this.
		err = conn.FlushTimeout(watchTimeout)
	}
	if last := conn.LastError(); err == nil && errors.Is(last, nats.ErrPermissionViolation) {
		err = last
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// watchDialer reaches an embedded server on this host from a loopback address,
// for which it asks no login, while TLS still verifies the name in the URL.
type watchDialer struct {
	ctx      context.Context
	embedded bool
}

func (d watchDialer) Dial(kind, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: watchTimeout}
	if to, err := netip.ParseAddrPort(address); err == nil && d.embedded && isLocal(to.Addr()) {
		from := net.IPv6loopback
		if to.Addr().Is4() {
			from = net.IPv4(127, 0, 0, 1)
		}
		local := net.Dialer{Timeout: watchTimeout / 3, LocalAddr: &net.TCPAddr{IP: from}}
		// With ip_nonlocal_bind, as on routers that share an address, any seems local.
		if conn, err := local.DialContext(d.ctx, kind, address); err == nil {
			return conn, nil
		}
	}
	return dialer.DialContext(d.ctx, kind, address)
}
