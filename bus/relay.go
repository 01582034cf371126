package bus

import (
	"errors"
	"io"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// relay lets local observers reach the embedded server at 127.0.0.1 when it
// listens on another address: a server has only one listener.
type relay struct {
	listener net.Listener
	running  sync.WaitGroup
}

func startRelay(s *server.Server, port int) (*relay, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(localHost, strconv.Itoa(port)))
	if err != nil {
		return nil, err
	}
	r := &relay{listener: listener}
	r.running.Go(func() { r.accept(s) })
	return r, nil
}

func (r *relay) accept(s *server.Server) {
	slots := make(chan struct{}, 4*maxObservers)
	for {
		client, err := r.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(100 * time.Millisecond) // Descriptors have run out, most likely.
			continue
		}
		select {
		case slots <- struct{}{}:
			r.running.Go(func() { r.proxy(client, s); <-slots })
		default:
			_ = client.Close()
		}
	}
}

// proxy copies both ways until either side closes.
func (r *relay) proxy(client net.Conn, s *server.Server) {
	defer func() { _ = client.Close() }()
	inner, err := s.InProcessConn()
	if err != nil {
		return
	}
	defer func() { _ = inner.Close() }()
	r.running.Go(func() {
		_, _ = io.Copy(inner, client)
		_ = inner.Close()
	})
	_, _ = io.Copy(deadlineWriter{client}, inner)
}

// deadlineWriter fails a write that is not taken in time, so that a client which
// has stopped reading cannot hold up the agent's exit.
type deadlineWriter struct{ conn net.Conn }

func (w deadlineWriter) Write(data []byte) (int, error) {
	if err := w.conn.SetWriteDeadline(time.Now().Add(clientTimeout)); err != nil {
		return 0, err
	}
	return w.conn.Write(data)
}

// stop follows the server's shutdown, which ends the connections.
func (r *relay) stop() {
	_ = r.listener.Close()
	r.running.Wait()
}
