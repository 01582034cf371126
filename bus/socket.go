package bus

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

const (
	// greetingTimeout is for a server that has accepted the connection, and may be busy.
	greetingTimeout = 5 * time.Second
	// maxGreeting has room for the addresses of a large cluster.
	maxGreeting = 32 << 10
)

var errNotNATS = errors.New("what answers there is not a NATS server")

// socket is a connection on which a server has sent its greeting, the INFO line. The
// library takes it over from there, as if it had dialled it.
//
// A server that takes more than 2 s over a login sends a PING ahead of its answer, and
// the library then gives the login up. So the socket hides those, and to see them it
// does the TLS handshake in the library's place.
type socket struct {
	// Conn is raw, or TLS over it.
	net.Conn
	raw    net.Conn
	reader *bufio.Reader
	remote *remote
	info   server.Info
	// greeting is what the library has yet to read of it.
	greeting []byte
	// answered says that the answer to the login has begun.
	answered bool
	// heard is set whenever something arrives.
	heard atomic.Bool
}

// awaitGreeting closes conn if it fails.
func awaitGreeting(ctx context.Context, conn net.Conn) (*socket, error) {
	s := &socket{Conn: conn, raw: conn, reader: bufio.NewReaderSize(conn, maxGreeting)}
	keep := context.AfterFunc(ctx, s.abort)
	_ = conn.SetReadDeadline(time.Now().Add(greetingTimeout)) // The read has the same error.
	line, err := s.reader.ReadSlice('\n')
	_ = conn.SetReadDeadline(time.Time{})
	fields, isInfo := bytes.CutPrefix(line, []byte("INFO "))
	switch {
	case !keep():
		err = context.Cause(ctx)
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = fmt.Errorf("%s accepts the connection, but says nothing", conn.RemoteAddr())
	case errors.Is(err, bufio.ErrBufferFull), err == nil && (!isInfo || json.Unmarshal(fields, &s.info) != nil):
		err = errNotNATS
	case err != nil:
		err = fmt.Errorf("waiting for the server's greeting: %w", err)
	}
	if err != nil {
		s.abort()
		return nil, err
	}
	s.greeting = bytes.Clone(line)
	return s, nil
}

// secure starts TLS, if either end wants it.
func (s *socket) secure(ctx context.Context, config *tls.Config, wanted bool) error {
	if !wanted && !s.info.TLSRequired {
		return nil
	}
	if !s.info.TLSRequired && !s.info.TLSAvailable {
		return fmt.Errorf("%w: the server does not offer TLS", nats.ErrSecureConnWanted)
	}
	conn := tls.Client(s.raw, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		return fmt.Errorf("%w: %w", nats.ErrTLS, err)
	}
	s.Conn = conn
	s.reader.Reset(conn) // Whatever followed the greeting in clear is not to be trusted.
	return nil
}

// Dial and SkipTLSHandshake make the socket the library's dialer.
func (s *socket) Dial(_, _ string) (net.Conn, error) { return s, nil }
func (s *socket) SkipTLSHandshake() bool             { return true }

func (s *socket) Read(data []byte) (int, error) {
	if len(s.greeting) > 0 {
		n := copy(data, s.greeting)
		s.greeting = s.greeting[n:]
		return n, nil
	}
	for !s.answered {
		const ping = "PING\r\n" // No answer to a login is shorter.
		next, err := s.reader.Peek(len(ping))
		if err != nil {
			return 0, err
		}
		s.answered = string(next) != ping
		if !s.answered {
			_, _ = s.reader.Discard(len(ping))
		}
	}
	n, err := s.reader.Read(data)
	s.heard.Store(true)
	return n, err
}

// Write ends a connection that takes nothing in time, where the library would drop
// the data and go on.
func (s *socket) Write(data []byte) (int, error) {
	n, err := s.Conn.Write(data)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.abort()
	}
	return n, err
}

// abort ends every call that waits on the socket, and never blocks.
func (s *socket) abort() { _ = s.raw.Close() }
