package bus

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"golang.org/x/net/dns/dnsmessage"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

func addressIn(url string) netip.AddrPort {
	_, address, _ := strings.Cut(url, "://")
	return netip.MustParseAddrPort(address)
}

// withHost replaces the host of a URL on 127.0.0.1.
func withHost(url, host string) string { return strings.Replace(url, localHost, host, 1) }

// startPlainServer runs a server that is no agent's, at a URL on 127.0.0.1.
func startPlainServer(t *testing.T, url string, options server.Options) *server.Server {
	options.Host, options.Port, options.NoSigs = localHost, int(addressIn(url).Port()), true
	s, err := server.NewServer(&options)
	Check(t, err)
	s.Start()
	t.Cleanup(s.Shutdown)
	if !s.ReadyForConnections(30 * time.Second) {
		t.Fatal("the server does not start")
	}
	return s
}

// mockServer handles each connection with a function, and counts them.
type mockServer struct {
	address  string
	accepted atomic.Int32
}

func startMockServer(t *testing.T, handle func(net.Conn)) *mockServer {
	listener, err := net.Listen("tcp", localHost+":0")
	Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	m := &mockServer{address: listener.Addr().String()}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			m.accepted.Add(1)
			context.AfterFunc(t.Context(), func() { _ = conn.Close() })
			go handle(conn)
		}
	}()
	return m
}

// startProxy leads to a server over a path with this round trip, until cut is set.
func startProxy(t *testing.T, to netip.AddrPort, roundTrip time.Duration, cut *atomic.Bool) *mockServer {
	carry := func(from, to net.Conn) {
		type segment struct {
			due  time.Time
			data []byte
		}
		inFlight := make(chan segment, 4096)
		defer close(inFlight)
		go func() {
			defer func() { _ = to.Close() }()
			for s := range inFlight {
				time.Sleep(time.Until(s.due))
				if !cut.Load() {
					_, _ = to.Write(s.data)
				}
			}
		}()
		buffer := make([]byte, 32<<10)
		for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
			inFlight <- segment{time.Now().Add(roundTrip / 2), slices.Clone(buffer[:n])}
		}
	}
	return startMockServer(t, func(near net.Conn) {
		time.Sleep(roundTrip) // TCP's handshake.
		far, err := net.Dial("tcp", to.String())
		if err != nil {
			_ = near.Close()
			return
		}
		go carry(far, near)
		carry(near, far)
	})
}

// mockDNS gives every name the same IPv4 addresses, and is silent while it has none.
type mockDNS struct {
	addresses atomic.Pointer[[]string]
	asked     atomic.Int32
}

func (d *mockDNS) answer(addresses ...string) { d.addresses.Store(&addresses) }

func (d *mockDNS) resolver() *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		go d.serve(far)
		return near, nil
	}}
}

// serve speaks as over TCP, with each message after its length.
func (d *mockDNS) serve(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	var m dnsmessage.Message
	query := make([]byte, 1024)
	n, err := conn.Read(query)
	if err != nil || m.Unpack(query[2:n]) != nil {
		return
	}
	d.asked.Add(1)
	addresses := d.addresses.Load()
	if addresses == nil || len(*addresses) == 0 {
		_, _ = io.Copy(io.Discard, conn)
		return
	}
	m.Response, m.RecursionAvailable, m.Additionals = true, true, nil
	for _, address := range *addresses {
		if question := m.Questions[0]; question.Type == dnsmessage.TypeA {
			m.Answers = append(m.Answers, dnsmessage.Resource{
				Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class},
				Body:   &dnsmessage.AResource{A: addressOf(address).As4()},
			})
		}
	}
	reply, _ := m.Pack()
	_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...))
}
