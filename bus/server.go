package bus

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// What one client, or all of them, can cost the embedded server.
const (
	// maxConnections has room for every node of the largest network twice, as
	// while they reconnect, and for the observers.
	maxConnections   = 2*4096 + 2*maxObservers
	maxSubscriptions = 64
	maxPendingBytes  = 8 << 20
	// clientTimeout is how long a client may take to shake hands, to log in, or
	// to accept a write.
	clientTimeout = 2 * time.Second
)

// embedded is the NATS server inside an agent.
type embedded struct {
	server *server.Server
	auth   *authenticator
	// relay is nil if the server itself listens on 127.0.0.1, or nothing can.
	relay *relay
}

func startServer(config Config, agents *credentials) (*embedded, error) {
	host, port, err := listenAddress(urls(config.NATS))
	if err != nil {
		return nil, err
	}
	address := netip.MustParseAddr(host)
	if agents.empty() && !address.IsLoopback() {
		return nil, fmt.Errorf("%w: the embedded server will not listen beyond loopback without any; set nats.token_file", ErrCredentials)
	}
	auth, err := newAuthenticator(config, agents)
	if err != nil {
		return nil, err
	}
	options := &server.Options{
		Host: host, Port: port, CustomClientAuthentication: auth, NoSystemAccount: true,
		MaxConn: maxConnections, MaxSubs: maxSubscriptions, MaxPending: maxPendingBytes,
		AuthTimeout: clientTimeout.Seconds(), TLSTimeout: clientTimeout.Seconds(), WriteDeadline: clientTimeout,
		// A subscriber that does not read would otherwise slow the agents down.
		NoFastProducerStall: true,
		// The server would otherwise exit on SIGTERM, ahead of the clean-up.
		NoSigs: true,
	}
	if options.TLSConfig, err = serverTLS(config, agents); err != nil {
		return nil, err
	}
	s, err := server.NewServer(options)
	if err != nil {
		return nil, fmt.Errorf("configuring the embedded NATS server: %w", err)
	}
	auth.connected = func(id uint64) bool { return s.GetClient(id) != nil }
	fatal := make(serverLog, 1)
	s.SetLogger(fatal, false, false)
	s.Start()
	deadline := time.Now().Add(10 * time.Second)
	for !s.ReadyForConnections(50 * time.Millisecond) {
		if len(fatal) == 0 && time.Now().Before(deadline) {
			continue
		}
		trySend(fatal, errors.New("it did not become ready"))
		s.Shutdown()
		return nil, fmt.Errorf("starting the embedded NATS server on port %d: %w", port, <-fatal)
	}
	e := &embedded{server: s, auth: auth}
	if !address.IsUnspecified() && host != localHost {
		if e.relay, err = startRelay(s, port); err != nil {
			config.Log.Warn("the embedded NATS server cannot be watched through 127.0.0.1", "error", err)
		}
	}
	return e, nil
}

// serverTLS is nil for a server without TLS.
func serverTLS(config Config, agents *credentials) (*tls.Config, error) {
	if config.NATS.ServerCertFile == "" {
		return nil, nil
	}
	certificate := agents.certificate
	if config.NATS.ServerCertFile != config.NATS.Agent.CertFile || config.NATS.ServerKeyFile != config.NATS.Agent.KeyFile {
		var err error
		certificate, err = secretFiles{"nats", config.Log}.certificate("server_", config.NATS.ServerCertFile, config.NATS.ServerKeyFile)
		if err != nil {
			return nil, err
		}
	}
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		// A resumed session would outlast the replacement of the authority.
		c := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{certificate()}, SessionTicketsDisabled: true}
		if agents.certificate != nil && agents.authorities != nil {
			// Observers have none. The authenticator demands one of agents.
			c.ClientAuth, c.ClientCAs = tls.VerifyClientCertIfGiven, agents.authorities()
		}
		return c, nil
	}}, nil
}

// ownLogin connects the agent that embeds the server.
func (e *embedded) ownLogin() []nats.Option {
	return []nats.Option{nats.InProcessServer(e.server), nats.Token(e.auth.ownToken)}
}

func (e *embedded) stop() {
	e.server.Shutdown()
	e.server.WaitForShutdown()
	if e.relay != nil {
		e.relay.stop()
	}
}

// listenAddress is the one address that the URLs name, if it is this host's.
// Several addresses, a host name or an address behind NAT leave all of them,
// unless every one is on loopback.
func listenAddress(urls []string) (host string, port int, err error) {
	endpoints, err := parseEndpoints(urls)
	if err != nil {
		return "", 0, err
	}
	first := endpoints[0]
	for _, e := range endpoints {
		if e.port != first.port {
			return "", 0, fmt.Errorf("the embedded NATS server has one port, but nats.urls has both %d and %d", first.port, e.port)
		}
	}
	host = first.host
	if host == "localhost" {
		host = localHost
	}
	if !slices.ContainsFunc(endpoints, func(e endpoint) bool { return !e.onLoopback() }) {
		return host, int(first.port), nil
	}
	several := slices.ContainsFunc(endpoints, func(e endpoint) bool { return e != first })
	if address, err := netip.ParseAddr(host); err != nil || several || !isLocal(address) {
		host = "0.0.0.0"
	}
	return host, int(first.port), nil
}

func isLocal(address netip.Addr) bool {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
	return err == nil && conn.Close() == nil
}

// serverLog keeps the reason why the server could not start. The rest is dropped:
// it quotes what clients sent, which may be a secret.
type serverLog chan error

func (l serverLog) Fatalf(format string, v ...any) { trySend(l, fmt.Errorf(format, v...)) }
func (serverLog) Errorf(string, ...any)            {}
func (serverLog) Warnf(string, ...any)             {}
func (serverLog) Noticef(string, ...any)           {}
func (serverLog) Debugf(string, ...any)            {}
func (serverLog) Tracef(string, ...any)            {}
