package bus

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// A server is given up once it has been silent for missedPings pings, and for delayMargin
	// times its recent delay. That leaves time to send a lost segment again on a long path, and
	// keeps clients from leaving a server that is busy with the logins of the others.
	missedPings = 3
	delayMargin = 3
	// longestSilence bounds that wait, and the wait for a write.
	longestSilence = 10 * time.Second
	// The delay rises at once, and falls by one part in delayDecay with each ping.
	delayDecay = 8
)

// session is one connection, from its login until it is lost.
type session struct {
	conn   *nats.Conn
	socket *socket
	began  time.Time
	// ctx ends with the session, and its cause says why. Ending it frees any call on conn.
	ctx context.Context
	end context.CancelCauseFunc
	// delay is how long the server has lately taken to answer, as a time.Duration.
	delay atomic.Int64
}

// logIn closes the socket if it fails. The session ends with ctx at the latest.
func (c *client) logIn(ctx context.Context, socket *socket) (*session, error) {
	s, start := &session{socket: socket}, time.Now()
	s.ctx, s.end = context.WithCancelCause(ctx)
	context.AfterFunc(s.ctx, socket.abort)
	patience := doubled(c.login, socket.remote.failedLogins, longestLogin)
	overdue := time.AfterFunc(patience, func() { s.end(fmt.Errorf("the server has not answered the login in %v", patience)) })
	defer overdue.Stop()
	err := socket.secure(s.ctx, c.credentials.tlsConfig(socket.remote.name), c.wantsTLS())
	if err == nil {
		s.conn, err = nats.Connect(socket.remote.url, append(c.credentials.options(),
			nats.Name(c.name), nats.SetCustomDialer(socket), nats.SkipHostLookup(), nats.NoReconnect(),
			nats.Timeout(2*longestLogin), nats.FlusherTimeout(longestSilence),
			// Only traffic to the servers in the file is exempt from shaping.
			nats.IgnoreDiscoveredServers(),
			nats.ClosedHandler(func(conn *nats.Conn) { s.end(cmp.Or(conn.LastError(), io.EOF)) }),
			// The default prints to standard error, over whatever the program shows there.
			nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
				if c.onError != nil {
					c.onError(s, err)
				}
			}))...)
	}
	if err != nil {
		s.end(err)
		return nil, context.Cause(s.ctx)
	}
	s.began = time.Now()
	s.delay.Store(int64(s.began.Sub(start)))
	// One timer serves both, since each that fires wakes the runtime's monitor thread.
	due := make(chan struct{}, 1)
	go s.ping(due)
	go s.watchSilence(c.ping, due)
	return s, nil
}

func (s *session) recentDelay() time.Duration { return time.Duration(s.delay.Load()) }

// ping keeps the server talking, and measures its delay.
func (s *session) ping(due <-chan struct{}) {
	for range due {
		start := time.Now()
		_ = s.conn.FlushTimeout(longestSilence) // It is for watchSilence to judge.
		s.delay.Store(int64(max(time.Since(start), s.recentDelay()-s.recentDelay()/delayDecay)))
	}
}

// watchSilence takes any data for a sign of life, since a pong may be behind much of it.
// It counts its own turns, so that a pause of this process is not held against the server.
func (s *session) watchSilence(every time.Duration, pingDue chan<- struct{}) {
	defer close(pingDue)
	for silence := time.Duration(0); sleep(s.ctx, every); {
		select {
		case pingDue <- struct{}{}:
		default:
		}
		silence += every
		if s.socket.heard.Swap(false) {
			silence = 0
		}
		if silence >= min(max(missedPings*every, delayMargin*s.recentDelay()), longestSilence) {
			s.end(nats.ErrStaleConnection)
		}
	}
}

func (s *session) close() {
	s.end(nil)
	s.conn.Close()
}
