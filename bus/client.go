package bus

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// longestLogin is the most that a login is waited for. One that is given up still costs
	// the server its work, so waiting is the quickest way through a crowd.
	longestLogin = 30 * time.Second
	// shortestSession tells a server that was lost from one that drops every client at once.
	shortestSession = 2 * time.Second
)

// timing is what differs among clients.
type timing struct {
	// pause is the least between attempts, and ping the time between pings.
	pause, ping time.Duration
	// login is how long the first is waited for. It doubles with each that fails.
	login time.Duration
}

var (
	agentTiming = timing{pause: agentPause, ping: 500 * time.Millisecond, login: longestLogin}
	// With another server to go to, a hung one must be left before a lease ends.
	clusterTiming  = timing{pause: agentPause, ping: 200 * time.Millisecond, login: 5 * time.Second}
	observerTiming = timing{pause: observerPause, ping: 500 * time.Millisecond, login: 10 * time.Second}
)

// remote is a server as a client knows it.
type remote struct {
	// url and name, which its certificate must have, are from the file.
	url, name string
	reach     reachFunc
	// failedLogins counts those in a row, and retryAt is the earliest time for the next.
	failedLogins int
	retryAt      time.Time
	// failure is why the last attempt failed, or the last session ended.
	failure atomic.Pointer[error]
}

// remotesOf has the servers of a file, in random order.
func remotesOf(urls []string, resolver *net.Resolver, dial dialFunc) ([]*remote, error) {
	endpoints, err := parseEndpoints(urls)
	if err != nil {
		return nil, err
	}
	var remotes []*remote
	for i, e := range endpoints {
		remotes = append(remotes, &remote{url: urls[i], name: e.host, reach: reachHost(&host{name: e.host, resolver: resolver}, e.port, dial)})
	}
	shuffle(remotes)
	return remotes, nil
}

func (r *remote) greet(ctx context.Context) (*socket, error) {
	s, err := r.reach(ctx)
	switch {
	case err == nil:
		s.remote = r
	case ctx.Err() == nil:
		r.failure.Store(&err)
	}
	return s, err
}

// client keeps a session with one of its servers. The library's own reconnecting has one
// timeout for a dead server and a busy one, and cannot be stopped in a lookup or a login.
type client struct {
	name string
	timing
	remotes     []*remote
	credentials *credentials
	// onError, if not nil, is told of errors that leave a session open.
	onError func(*session, error)
}

func (c *client) wantsTLS() bool {
	return c.credentials.certificate != nil || c.credentials.authorities != nil ||
		slices.ContainsFunc(c.remotes, func(r *remote) bool { return strings.HasPrefix(r.url, "tls:") })
}

// connect tries each server once. It gives up on those that have not greeted in time.
func (c *client) connect(ctx context.Context, timeout time.Duration) (*session, error) {
	var loginErr error
	for untried := slices.Clone(c.remotes); len(untried) > 0; {
		reaching, cancel := context.WithTimeout(ctx, timeout)
		socket, err := race(reaching, untried, func(ctx context.Context, r *remote) (*socket, error) { return r.greet(ctx) })
		cancel()
		if err != nil {
			return nil, cmp.Or(loginErr, error(unreachable{err}))
		}
		s, err := c.logIn(ctx, socket)
		if err == nil {
			return s, nil
		}
		loginErr, untried = err, slices.DeleteFunc(untried, func(r *remote) bool { return r == socket.remote })
	}
	return nil, loginErr
}

// unreachable says that no server greeted.
type unreachable struct{ error }

func (u unreachable) Unwrap() error { return u.error }

// run opens one session after another until ctx ends. Each lasts until serve returns,
// which it must do once the session has ended.
func (c *client) run(ctx context.Context, serve func(*session)) {
	for {
		socket, err := race(ctx, c.remotes, c.awaitServer)
		if err != nil {
			return
		}
		if s, err := c.logIn(ctx, socket); err != nil {
			c.backOff(socket.remote, err, 0)
		} else {
			serve(s)
			c.leave(s)
		}
	}
}

// awaitServer fails only when ctx ends.
func (c *client) awaitServer(ctx context.Context, r *remote) (*socket, error) {
	since := time.Now()
	for next := r.retryAt; sleep(ctx, time.Until(next)); {
		next = time.Now().Add(dialPause(c.pause, time.Since(since)))
		if s, err := r.greet(ctx); err == nil {
			return s, nil
		}
	}
	return nil, ctx.Err()
}

func (c *client) leave(s *session) {
	s.close()
	c.backOff(s.socket.remote, context.Cause(s.ctx), time.Since(s.began))
}

func (c *client) backOff(r *remote, cause error, lasted time.Duration) {
	if !errors.Is(cause, context.Canceled) {
		r.failure.Store(&cause)
	}
	r.failedLogins++
	if lasted >= shortestSession {
		r.failedLogins = 0
	}
	r.retryAt = time.Now().Add(loginPause(c.pause, r.failedLogins))
}

// failure is why there is no session. A refusal comes first, since it will not pass by itself.
func (c *client) failure() error {
	var cause error
	for _, r := range c.remotes {
		if err := r.failure.Load(); err != nil && (cause == nil || isRefusal(*err)) {
			cause = *err
		}
	}
	return cmp.Or(cause, errors.New("no answer yet"))
}
