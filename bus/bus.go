// Package bus carries agents' messages over NATS, to each other and to
// observers, and embeds the server where the network file asks for that.
// A program that only observes needs just [Watch].
//
// A [Bus] never blocks the caller or keeps a message for later: every message is
// soon replaced by a newer one, so losing it beats delivering it late.
//
// Structs may gain fields, so name the fields in their literals.
package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

const (
	queueLength = 4096
	// The last messages have flushGrace more than the server's usual delay to reach it, but
	// closing waits for closeTimeout at most.
	flushGrace   = 250 * time.Millisecond
	closeTimeout = time.Second
)

// Config says who joins which network. The names must be those of a valid
// network file, since they become parts of subjects.
type Config struct {
	Network, Node string
	NATS          network.NATS
	Log           *slog.Logger
	// Listen, if not empty, has the addresses at which an embedded server listens in place of
	// those in the URLs, as it must behind NAT. An unspecified address stands for all.
	Listen []netip.Addr

	resolver *net.Resolver // Nil for the system's.
}

func (c Config) embeds() bool { return len(c.NATS.URLs) == 0 || c.NATS.Server == c.Node }

// Delivery is a control message from another node.
type Delivery struct {
	From string
	Data []byte
}

// Bus is one agent's connection.
type Bus struct {
	config Config
	client *client
	server *embedded // Nil unless embedded here.
	// serverErr is why a lone node does without its server.
	serverErr error

	inbox    chan Delivery
	control  chan *nats.Msg
	statuses chan []Status
	// closing asks for the last messages to be sent, and abort stops at once.
	closing chan struct{}
	abort   context.CancelFunc
	running sync.WaitGroup

	// up says that there is a session.
	up        atomic.Bool
	denials   denials
	publisher publisher
}

// Open reads the credentials and starts the server if this node embeds it. It
// then connects in the background, and keeps doing so until Close. It waits for
// neither DNS nor an address that the host does not have yet.
func Open(config Config) (*Bus, error) {
	config.Log = cmp.Or(config.Log, slog.Default())
	b := &Bus{
		config: config, inbox: make(chan Delivery, queueLength), control: make(chan *nats.Msg, queueLength),
		statuses: make(chan []Status, 2), closing: make(chan struct{}), abort: func() {},
	}
	creds, err := loadCredentials(config.NATS.Agent, config.Node, config.NATS.CAFile, secretFiles{"nats", config.Log})
	if err != nil {
		return nil, err
	}
	b.client = &client{name: "fairway " + config.Node, timing: agentTiming, credentials: creds, onError: b.denials.record}
	if config.embeds() {
		err = b.embed(creds)
	} else {
		b.client.remotes, err = remotesOf(config.NATS.URLs, config.resolver, dialTCP)
	}
	if err != nil {
		return nil, err
	}
	if len(b.client.remotes) > 1 {
		b.client.timing = clusterTiming
	}
	if b.serverErr == nil {
		ctx, cancel := context.WithCancel(context.Background())
		b.abort = cancel
		b.running.Go(func() { b.client.run(ctx, b.serve) })
	}
	return b, nil
}

func (b *Bus) embed(agents *credentials) (err error) {
	b.server, err = startServer(b.config, agents)
	switch {
	case err == nil:
		b.client.remotes, b.client.credentials = []*remote{b.server.ownRemote()}, b.server.ownLogin()
	case errors.Is(err, ErrCredentials):
		return err
	case b.singleNode():
		// Only observers need this server, and shaping must not fail for their sake.
		b.serverErr = fmt.Errorf("%w; to be watched through another server, give its URL in nats.urls", err)
	default:
		return fmt.Errorf("%w; to use a server that is already running, leave out nats.server", err)
	}
	return nil
}

// singleNode reports whether the network has no other node.
func (b *Bus) singleNode() bool { return len(b.config.NATS.URLs) == 0 }

func (b *Bus) subscribe(conn *nats.Conn) error {
	if b.singleNode() {
		return nil
	}
	for _, to := range []string{b.config.Node, wire.Everyone} {
		subscription, err := conn.Subscribe(controlSubject(b.config.Network, to, "*"), func(m *nats.Msg) {
			// A message for everyone comes back to its sender too.
			if from := m.Subject[strings.LastIndexByte(m.Subject, '.')+1:]; to != wire.Everyone || from != b.config.Node {
				trySend(b.inbox, Delivery{From: from, Data: m.Data})
			}
		})
		if err == nil {
			err = subscription.SetPendingLimits(queueLength, 16<<20)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// serve owns the calls that can block.
func (b *Bus) serve(s *session) {
	if err := b.subscribe(s.conn); err != nil {
		s.end(err)
		return
	}
	discard(b.control) // They were for the last session.
	discard(b.statuses)
	b.up.Store(true)
	defer b.up.Store(false)
	for {
		select {
		case <-s.ctx.Done():
			return
		case m := <-b.control:
			b.publisher.control(s.conn, m)
		case statuses := <-b.statuses:
			b.publish(s.conn, statuses)
		case <-b.closing:
			b.flushControl(s.conn)
			for len(b.statuses) > 0 {
				b.publish(s.conn, <-b.statuses)
			}
			_ = s.conn.FlushTimeout(flushGrace + s.recentDelay())
			b.abort()
			return
		}
	}
}

func (b *Bus) flushControl(conn *nats.Conn) {
	for len(b.control) > 0 {
		b.publisher.control(conn, <-b.control)
	}
}

func (b *Bus) publish(conn *nats.Conn, statuses []Status) {
	prefix := subjectPrefix(b.config.Network)
	for _, status := range statuses {
		b.flushControl(conn) // Thousands of these must not hold up a round.
		b.publisher.status(conn, prefix+status.subject(), status)
	}
}

// discard empties a queue that has no other reader.
func discard[T any](queue chan T) {
	for range len(queue) {
		<-queue
	}
}

// trySend drops the item if the queue is full.
func trySend[T any](queue chan T, item T) {
	select {
	case queue <- item:
	default:
	}
}

// Send queues a control message for another node, or for "@all", and keeps data.
func (b *Bus) Send(to string, data []byte) {
	if b.up.Load() {
		trySend(b.control, &nats.Msg{Subject: controlSubject(b.config.Network, to, b.config.Node), Data: data})
	}
}

// Publish queues messages for observers, and keeps the slice.
func (b *Bus) Publish(statuses []Status) {
	if b.up.Load() {
		trySend(b.statuses, statuses)
	}
}

// Inbox delivers the control messages for this node.
func (b *Bus) Inbox() <-chan Delivery { return b.inbox }

// Health is nil while all is well, and otherwise joins, as [errors.Join] does, an error for
// each of these: there is no connection, or the server forbids something that the agent does;
// [ErrNotListening]; [ErrNotSent].
func (b *Bus) Health() error {
	var listening error
	if b.server != nil {
		listening = b.server.listeners.problem()
	}
	return errors.Join(b.connectionProblem(), listening, b.publisher.problem())
}

func (b *Bus) connectionProblem() error {
	if b.up.Load() {
		return b.denials.current()
	}
	cause := cmp.Or(b.serverErr, b.client.failure())
	if isRefusal(cause) {
		cause = fmt.Errorf("the server refuses this agent's credentials; %s", loginAdvice(b.config.NATS.Agent))
	}
	return fmt.Errorf("not connected to NATS at %s: %w", strings.Join(urls(b.config.NATS), ", "), cause)
}

// Close sends what is queued, disconnects, and stops the embedded server. It takes
// under 2 s, whatever the server, its clients and DNS do.
func (b *Bus) Close() {
	close(b.closing)
	if !b.up.Load() {
		b.abort()
	}
	overdue := time.AfterFunc(closeTimeout, b.abort)
	defer overdue.Stop()
	b.running.Wait()
	if b.server != nil {
		b.server.stop()
	}
}
