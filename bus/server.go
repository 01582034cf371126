package bus

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// What one client, or all of them, can cost the embedded server.
const (
	// maxConnections has room for every node of the largest network twice, as
	// while they reconnect, and for the observers.
	maxConnections   = 2*4096 + 2*maxObservers
	maxSubscriptions = 64
	maxPendingBytes  = 8 << 20
	// maxPayload holds any message of the largest network.
	maxPayload = 4 << 20
	// loginTimeout is how long a client may take to shake hands, and again to log in. A
	// handshake is two round trips, and on a satellite link a lost segment adds two more.
	loginTimeout = 5 * time.Second
	writeTimeout = 2 * time.Second
	// shutdownTimeout keeps a client that has stopped reading from holding up the agent's exit.
	// The server frees its port first, and is done with that client by writeTimeout.
	shutdownTimeout = 500 * time.Millisecond
)

// embedded is the NATS server inside an agent.
type embedded struct {
	server    *server.Server
	auth      *authenticator
	relay     *relay
	listeners *listeners
}

func startServer(config Config, agents *credentials) (*embedded, error) {
	hosts, port, err := listenHosts(config)
	if err != nil {
		return nil, err
	}
	if agents.empty() && slices.ContainsFunc(hosts, func(host string) bool { return !addressOf(host).IsLoopback() }) {
		return nil, fmt.Errorf("%w: the embedded server will not listen beyond loopback without any; set nats.token_file", ErrCredentials)
	}
	auth, err := newAuthenticator(config, agents)
	if err != nil {
		return nil, err
	}
	options := &server.Options{
		ServerName: serverName(config.Network, config.NATS.Server), Host: localHost, Port: int(port), DontListen: true,
		CustomClientAuthentication: auth, NoSystemAccount: true,
		MaxConn: maxConnections, MaxSubs: maxSubscriptions, MaxPending: maxPendingBytes, MaxPayload: maxPayload,
		AuthTimeout: loginTimeout.Seconds(), TLSTimeout: loginTimeout.Seconds(), WriteDeadline: writeTimeout,
		// A subscriber that does not read would otherwise slow the agents down.
		NoFastProducerStall: true,
		// The server would otherwise exit on SIGTERM, ahead of the clean-up.
		NoSigs: true,
	}
	if options.TLSConfig, err = serverTLS(config, agents); err != nil {
		return nil, err
	}
	// The server's own listener spares clients the relay, but can be neither moved nor opened later.
	var own netip.Addr
	if first := addressOf(hosts[0]); first.IsValid() && isLocal(first) {
		own, options.Host, options.DontListen = first, hosts[0], false
	}
	s, err := server.NewServer(options)
	if err != nil {
		return nil, fmt.Errorf("configuring the embedded NATS server: %w", err)
	}
	e := &embedded{server: s, auth: auth, relay: newRelay(s, options.TLSConfig != nil)}
	e.listeners = &listeners{port: port, relay: e.relay, fixed: []netip.Addr{own}}
	for _, name := range hosts {
		e.listeners.hosts = append(e.listeners.hosts, &host{name: name, resolver: config.resolver})
	}
	auth.connected = func(id uint64) bool { return s.GetClient(id) != nil }
	auth.relayed = e.relay.origin
	if err := e.start(config.Log, own); err != nil {
		e.stop()
		return nil, fmt.Errorf("starting the embedded NATS server on port %d: %w", port, err)
	}
	return e, nil
}

// start takes the address of the server's own listener, if it has one.
func (e *embedded) start(log *slog.Logger, own netip.Addr) error {
	fatal := make(serverLog, 1)
	e.server.SetLogger(fatal, false, false)
	e.server.Start()
	deadline := time.Now().Add(10 * time.Second)
	for !e.server.ReadyForConnections(50 * time.Millisecond) {
		if len(fatal) > 0 || time.Now().After(deadline) {
			trySend(fatal, errors.New("it did not become ready"))
			return <-fatal
		}
	}
	if local := addressOf(localHost); own != local && !own.IsUnspecified() {
		if _, err := e.relay.listen(netip.AddrPortFrom(local, e.listeners.port)); err != nil {
			log.Warn("the embedded NATS server cannot be watched through 127.0.0.1", "error", err)
		} else {
			e.listeners.fixed = append(e.listeners.fixed, local)
		}
	}
	return e.listeners.start()
}

// serverName lets an observer tell a network's embedded server from any other. Strangers
// see it too, so it shows neither name.
func serverName(network, node string) string {
	sum := sha256.Sum256([]byte(network + "." + node))
	return fmt.Sprintf("fairway-%x", sum[:8])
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

// ownRemote and ownLogin connect the agent that embeds the server.
func (e *embedded) ownRemote() *remote {
	// The URL is not dialled, and a tls:// one would encrypt a pipe.
	return &remote{url: singleNodeURL, reach: func(ctx context.Context) (*socket, error) { return reachInProcess(ctx, e.server) }}
}

func (e *embedded) ownLogin() *credentials {
	return &credentials{token: func() string { return e.auth.ownToken }}
}

func reachInProcess(ctx context.Context, s *server.Server) (*socket, error) {
	conn, err := s.InProcessConn()
	if err != nil {
		return nil, err
	}
	return awaitGreeting(ctx, conn)
}

func (e *embedded) stop() {
	e.listeners.stop()
	down := make(chan struct{})
	go func() { e.server.Shutdown(); close(down) }()
	select {
	case <-down:
	case <-time.After(shutdownTimeout):
	}
	e.relay.stop()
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
