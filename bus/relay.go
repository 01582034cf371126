package bus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

const (
	// maxLocalClients keeps the users of this host from taking the agents' connections.
	maxLocalClients = 4 * maxObservers
	// drainTimeout is how long clients have to take the server's last messages.
	drainTimeout = 250 * time.Millisecond
)

// origin is where a client of the embedded server came from.
type origin struct {
	address netip.AddrPort
	// needsTLS is for the authenticator to enforce: the server lets the relay's clients do without.
	needsTLS bool
}

func tcpAddress(address net.Addr) netip.AddrPort {
	tcp, _ := address.(*net.TCPAddr)
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap(), tcp.AddrPort().Port())
}

// relay lets clients reach the embedded server at further addresses: a server has only
// one listener. TLS and the login pass through it.
type relay struct {
	server *server.Server
	hasTLS bool
	// ctx closes every listener and connection when it ends.
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu sync.Mutex
	// origins is by the server's ID of each client.
	origins map[uint64]origin
}

func newRelay(s *server.Server, hasTLS bool) *relay {
	ctx, cancel := context.WithCancel(context.Background())
	return &relay{server: s, hasTLS: hasTLS, ctx: ctx, cancel: cancel, origins: map[uint64]origin{}}
}

// listen serves an address until the listener is closed or the relay stops.
func (r *relay) listen(address netip.AddrPort) (net.Listener, error) {
	listener, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, err
	}
	room, needsTLS := maxConnections, r.hasTLS
	if address.Addr() == addressOf(localHost) {
		room, needsTLS = maxLocalClients, false
	}
	r.running.Go(func() { r.accept(listener, room, needsTLS) })
	return listener, nil
}

func (r *relay) accept(listener net.Listener, room int, needsTLS bool) {
	defer context.AfterFunc(r.ctx, func() { _ = listener.Close() })()
	slots := make(chan struct{}, room)
	for {
		client, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(100 * time.Millisecond) // Descriptors have run out, most likely.
			continue
		}
		select {
		case slots <- struct{}{}:
			r.running.Go(func() { r.proxy(client, needsTLS); <-slots })
		default:
			_ = client.Close()
		}
	}
}

// proxy copies both ways until either side closes.
func (r *relay) proxy(client net.Conn, needsTLS bool) {
	defer func() { _ = client.Close() }()
	defer context.AfterFunc(r.ctx, func() { _ = client.Close() })()
	inner, err := reachInProcess(r.ctx, r.server)
	if err != nil {
		return
	}
	defer inner.abort()
	// The server has had nothing of the client's yet, so this precedes its login.
	defer r.register(inner.info.CID, origin{tcpAddress(client.RemoteAddr()), needsTLS})()
	if needsTLS {
		inner.info.TLSRequired, inner.info.TLSAvailable = true, false
	}
	greeting, err := json.Marshal(inner.info)
	if err != nil {
		return
	}
	out := deadlineWriter{client}
	if _, err := fmt.Fprintf(out, "INFO %s\r\n", greeting); err != nil {
		return
	}
	r.running.Go(func() {
		_, _ = io.Copy(inner.raw, client)
		inner.abort()
	})
	_, _ = io.Copy(out, inner.reader)
}

func (r *relay) register(id uint64, from origin) (forget func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.origins[id] = from
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.origins, id)
	}
}

func (r *relay) origin(id uint64) (origin, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	from, relayed := r.origins[id]
	return from, relayed
}

// deadlineWriter fails a write that is not taken in time, so that a client which
// has stopped reading loses its place.
type deadlineWriter struct{ conn net.Conn }

func (w deadlineWriter) Write(data []byte) (int, error) {
	if err := w.conn.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return 0, err
	}
	return w.conn.Write(data)
}

// stop follows the server's shutdown, which ends the connections of clients that read.
func (r *relay) stop() {
	for deadline := time.Now().Add(drainTimeout); r.clients() > 0 && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	r.cancel()
	r.running.Wait()
}

func (r *relay) clients() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.origins)
}
