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
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

const queueLength = 4096

// Config says who joins which network. The names must be those of a valid
// network file, since they become parts of subjects.
type Config struct {
	Network, Node string
	NATS          network.NATS
	Log           *slog.Logger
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
	login  []nats.Option
	server *embedded // Nil unless embedded here.

	inbox    chan Delivery
	control  chan *nats.Msg
	statuses chan []Status
	closing  chan struct{}
	running  sync.WaitGroup

	// up mirrors the connection's state, whose own lock a stalled write can hold.
	up atomic.Bool
	// failure is why the last attempt to connect failed.
	failure atomic.Pointer[error]
	denials denials
}

// Open reads the credentials and starts the server if this node embeds it. It
// then connects in the background, and keeps doing so until Close.
func Open(config Config) (*Bus, error) {
	config.Log = cmp.Or(config.Log, slog.Default())
	b := &Bus{
		config: config, inbox: make(chan Delivery, queueLength), control: make(chan *nats.Msg, queueLength),
		statuses: make(chan []Status, 2), closing: make(chan struct{}),
	}
	creds, err := loadCredentials(config.NATS.Agent, config.Node, config.NATS.CAFile, secretFiles{"nats", config.Log})
	if err != nil {
		return nil, err
	}
	if !config.embeds() {
		b.login = creds.options()
	} else if b.server, err = startServer(config, creds); err == nil {
		b.login = b.server.ownLogin()
	}
	if errors.Is(err, ErrCredentials) {
		return nil, err
	}
	if err != nil && b.singleNode() {
		// Only observers need this server, and shaping must not fail for their sake.
		b.failure.Store(new(fmt.Errorf("%w; to be watched through another server, give its URL in nats.urls", err)))
		return b, nil
	}
	if err != nil {
		return nil, fmt.Errorf("%w; to use a server that is already running, leave out nats.server", err)
	}
	b.running.Go(b.run)
	return b, nil
}

// singleNode reports whether the network has no other node.
func (b *Bus) singleNode() bool { return len(b.config.NATS.URLs) == 0 }

// clientOptions are the options of every client. The defaults give up, replay old
// messages after a reconnect, and take minutes to notice a partition.
func clientOptions(settings network.NATS) []nats.Option {
	// With another server to go to, a hung one must be left before a lease ends.
	ping := 500 * time.Millisecond
	if len(settings.URLs) > 1 {
		ping = 200 * time.Millisecond
	}
	return []nats.Option{
		nats.MaxReconnects(-1),
		nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(100 * time.Millisecond),
		nats.ReconnectJitter(100*time.Millisecond, 100*time.Millisecond),
		nats.ReconnectBufSize(-1),
		nats.Timeout(time.Second),
		nats.PingInterval(ping),
		nats.MaxPingsOutstanding(3),
		nats.FlusherTimeout(time.Second),
		// Only traffic to the servers in the file is exempt from shaping.
		nats.IgnoreDiscoveredServers(),
	}
}

// connect signals on the channel if the library gives the connection up, as it does
// after an error from the server that it does not know.
func (b *Bus) connect(abandoned chan struct{}) (*nats.Conn, error) {
	failed := func(_ *nats.Conn, err error) {
		if err != nil {
			b.failure.Store(&err)
		}
	}
	changed := func(conn *nats.Conn) { b.up.Store(conn.IsConnected()) }
	options := append(clientOptions(b.config.NATS),
		nats.Name("fairway "+b.config.Node),
		nats.RetryOnFailedConnect(true),
		nats.ReconnectErrHandler(failed),
		nats.ConnectHandler(changed),
		nats.ReconnectHandler(changed),
		nats.DisconnectErrHandler(func(conn *nats.Conn, err error) { b.up.Store(false); failed(conn, err) }),
		nats.ClosedHandler(func(conn *nats.Conn) {
			b.up.Store(false)
			failed(conn, conn.LastError())
			trySend(abandoned, struct{}{})
		}),
		nats.ErrorHandler(func(conn *nats.Conn, _ *nats.Subscription, err error) { failed(conn, err); b.denials.record(conn, err) }),
	)
	servers := strings.Join(urls(b.config.NATS), ",")
	if b.server != nil {
		servers = singleNodeURL // It is not dialled, and a tls:// URL would encrypt a pipe.
	}
	conn, err := nats.Connect(servers, append(options, b.login...)...)
	if err != nil || b.singleNode() {
		return conn, err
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
			conn.Close()
			return nil, err
		}
	}
	return conn, nil
}

// run owns the calls that can block.
func (b *Bus) run() {
	for {
		abandoned := make(chan struct{}, 1)
		if conn, err := b.connect(abandoned); err != nil {
			b.failure.Store(&err)
		} else {
			b.serve(conn, abandoned)
		}
		select {
		case <-b.closing:
			return
		case <-time.After(time.Second):
		}
	}
}

func (b *Bus) serve(conn *nats.Conn, abandoned <-chan struct{}) {
	defer conn.Close()
	for {
		select {
		case <-abandoned:
			return
		case m := <-b.control:
			_ = conn.PublishMsg(m)
		case statuses := <-b.statuses:
			b.publish(conn, statuses)
		case <-b.closing:
			b.flushControl(conn)
			for len(b.statuses) > 0 {
				b.publish(conn, <-b.statuses)
			}
			if conn.IsConnected() {
				_ = conn.FlushTimeout(250 * time.Millisecond)
			}
			return
		}
	}
}

func (b *Bus) flushControl(conn *nats.Conn) {
	for len(b.control) > 0 {
		_ = conn.PublishMsg(<-b.control)
	}
}

func (b *Bus) publish(conn *nats.Conn, statuses []Status) {
	var data bytes.Buffer
	encoder := json.NewEncoder(&data)
	start := subjectPrefix(b.config.Network)
	for _, status := range statuses {
		b.flushControl(conn) // Thousands of these must not hold up a round.
		data.Reset()
		if encoder.Encode(status) == nil {
			_ = conn.Publish(start+status.subject(), bytes.TrimSpace(data.Bytes()))
		}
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

// Health is nil while there is a connection on which the server permits all that
// the agent does, and otherwise says what is wrong.
func (b *Bus) Health() error {
	if b.up.Load() {
		return b.denials.current()
	}
	cause := errors.New("no answer yet")
	if failure := b.failure.Load(); failure != nil {
		cause = *failure
	}
	if isRefusal(cause) {
		cause = fmt.Errorf("the server refuses this agent's credentials; %s", loginAdvice(b.config.NATS.Agent))
	}
	return fmt.Errorf("not connected to NATS at %s: %w", strings.Join(urls(b.config.NATS), ", "), cause)
}

// Close sends what is queued, disconnects, and stops the embedded server.
func (b *Bus) Close() {
	close(b.closing)
	b.running.Wait()
	if b.server != nil {
		b.server.stop()
	}
}
