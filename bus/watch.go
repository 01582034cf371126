package bus

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/network"
)

// watchTimeout is how long an observer tries to reach a server before it says that it cannot.
// It lets the second name server be asked, after 5 s for a silent first.
const watchTimeout = 7 * time.Second

// Watch delivers what the agents of the named network publish, as FlowStatus,
// LinkStatus and NodeStatus values, until ctx ends and the channel is closed. It
// needs no privileges.
//
// It tries the observers' login, then the agents', then none, and passes over
// those whose files it cannot read. On the host of an embedded server, it turns to
// 127.0.0.1 if the URLs are out of reach. It fails if no server can be reached or every
// login is refused. After that it reconnects for as long as it takes, and the
// channel is silent meanwhile. A reader that falls far behind loses messages.
func Watch(ctx context.Context, name string, settings network.NATS) (<-chan Status, error) {
	return watcher{network: name, settings: settings, backlog: newBacklog()}.watch(ctx)
}

type watcher struct {
	network  string
	settings network.NATS
	backlog  *backlog
	resolver *net.Resolver // Nil for the system's.
}

func (w watcher) watch(ctx context.Context) (<-chan Status, error) {
	c, first, err := w.logIn(ctx)
	if err != nil {
		return nil, err
	}
	go func() {
		<-first.ctx.Done()
		c.leave(first)
		c.run(ctx, func(s *session) {
			if err := w.subscribe(s); err != nil {
				s.end(err)
			}
			<-s.ctx.Done()
		})
	}()
	statuses := make(chan Status)
	go w.backlog.admit(ctx)
	go func() {
		defer close(statuses)
		for m := w.backlog.take(ctx); m != nil; m = w.backlog.take(ctx) {
			if status, ok := decodeStatus(strings.TrimPrefix(m.Subject, subjectPrefix(w.network)), m.Data); ok {
				select {
				case <-ctx.Done():
				case statuses <- status:
				}
			}
		}
	}()
	return statuses, nil
}

func (w watcher) logIn(ctx context.Context) (*client, *session, error) {
	dial := dialTCP
	if w.settings.Server != "" {
		dial = dialFromLoopback
	}
	remotes, err := remotesOf(urls(w.settings), w.resolver, dial)
	if err != nil {
		return nil, nil, err
	}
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
			return nil, nil, err // It is the authority's file, which every login needs.
		}
		if err != nil {
			outcomes = append(outcomes, fmt.Sprintf("%s: %v", attempt.title, err))
			continue
		}
		c, s, err := w.connect(ctx, remotes, creds)
		if errors.As(err, new(unreachable)) && w.settings.Server != "" {
			c, s, err = w.connectLocally(ctx, creds, err)
		}
		switch {
		case err == nil:
			return c, s, nil
		case ctx.Err() != nil:
			return nil, nil, ctx.Err()
		case errors.Is(err, syscall.ECONNREFUSED):
			return nil, nil, fmt.Errorf("cannot reach NATS at %s: nothing listens there; is %s running?", servers, w.serverOwner())
		// A server that dislikes a certificate may hang up before its alert is read.
		case isRefusal(err) || errors.Is(err, nats.ErrPermissionViolation) || isHangUp(err) && !errors.As(err, new(unreachable)):
			outcomes = append(outcomes, fmt.Sprintf("%s: %v", attempt.title, err))
		default:
			return nil, nil, fmt.Errorf("cannot reach NATS at %s: %w", servers, err)
		}
	}
	return nil, nil, fmt.Errorf("NATS at %s refuses to be watched (%s); it takes a login in nats.observer whose files you can read",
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

// connect returns a session that has its subscriptions, and the client that can open the next.
func (w watcher) connect(ctx context.Context, remotes []*remote, creds *credentials) (*client, *session, error) {
	c := &client{name: "fairway observer", timing: observerTiming, remotes: remotes, credentials: creds}
	s, err := c.connect(ctx, watchTimeout)
	if err != nil {
		return nil, nil, err
	}
	if err := w.subscribe(s); err != nil {
		s.close()
		return nil, nil, err
	}
	return c, s, nil
}

// connectLocally is for the host of an embedded server that is not at its URLs, where the
// server can say why. Anyone may listen on 127.0.0.1, so it shows no login. If that server is
// not there, it fails with the given cause.
func (w watcher) connectLocally(ctx context.Context, creds *credentials, cause error) (*client, *session, error) {
	endpoints, err := parseEndpoints(urls(w.settings))
	if err != nil {
		return nil, nil, err
	}
	reach := reachHost(&host{name: localHost}, endpoints[0].port, dialTCP)
	local := &remote{url: urls(w.settings)[0], name: endpoints[0].host, reach: func(ctx context.Context) (*socket, error) {
		s, err := reach(ctx)
		if err == nil && s.info.Name != serverName(w.network, w.settings.Server) {
			s.abort()
			return nil, cause
		}
		return s, err
	}}
	c, s, err := w.connect(ctx, []*remote{local}, &credentials{authorities: creds.authorities})
	if err != nil {
		return nil, nil, cause
	}
	return c, s, nil
}

func (w watcher) subscribe(s *session) error {
	for _, kind := range []string{"flow", "link", "node"} {
		if _, err := s.conn.ChanSubscribe(subjectPrefix(w.network)+kind+".*", w.backlog.arrivals); err != nil {
			return err
		}
	}
	// The server answers in order, so any denial is known after this.
	if err := s.conn.FlushTimeout(longestSilence); err != nil {
		return err
	}
	if err := s.conn.LastError(); errors.Is(err, nats.ErrPermissionViolation) {
		return err
	}
	return nil
}
