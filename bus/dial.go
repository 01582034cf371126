package bus

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// dialTimeout spans the kernel's first repeat of the SYN, after 1 s. Its later ones are
	// too far apart to notice soon that a partition has ended.
	dialTimeout = 2 * time.Second
	// headStart is how long a server, or an address of one, is tried before the next is too.
	headStart = 50 * time.Millisecond
)

// tcpKeepAlive tells a server that is gone from one that is busy with a login.
var tcpKeepAlive = net.KeepAliveConfig{Enable: true, Idle: 2 * time.Second, Interval: time.Second, Count: 3}

// dialFunc opens a connection to an address.
type dialFunc func(context.Context, netip.AddrPort) (net.Conn, error)

func dialTCP(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout, KeepAliveConfig: tcpKeepAlive}
	return dialer.DialContext(ctx, "tcp", to.String())
}

// dialFromLoopback reaches an embedded server on this host from a loopback address,
// for which it asks no login, and any other as dialTCP does.
func dialFromLoopback(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
	if isLocal(to.Addr()) {
		from := net.IPv6loopback
		if to.Addr().Is4() {
			from = net.IPv4(127, 0, 0, 1)
		}
		local := net.Dialer{Timeout: dialTimeout / 2, LocalAddr: &net.TCPAddr{IP: from}}
		// With ip_nonlocal_bind, as on routers that share an address, any seems local.
		if conn, err := local.DialContext(ctx, "tcp", to.String()); err == nil {
			return conn, nil
		}
	}
	return dialTCP(ctx, to)
}

// reachFunc returns once a server has greeted.
type reachFunc func(context.Context) (*socket, error)

// reachHost takes whichever of a host's addresses greets first.
func reachHost(h *host, port uint16, dial dialFunc) reachFunc {
	return func(ctx context.Context) (*socket, error) {
		addresses, err := h.lookup(ctx, lookupEvery)
		if err != nil {
			return nil, err
		}
		shuffle(addresses)
		return race(ctx, addresses, func(ctx context.Context, address netip.Addr) (*socket, error) {
			conn, err := dial(ctx, netip.AddrPortFrom(address, port))
			if err != nil {
				return nil, err
			}
			return awaitGreeting(ctx, conn)
		})
	}
}

// race tries each candidate a head start after the one before, and gives the first socket
// or else the first candidate's error. A greeting costs a server next to nothing, so one that
// is down, hung or far away need not be waited for.
func race[T any](ctx context.Context, candidates []T, try func(context.Context, T) (*socket, error)) (*socket, error) {
	racing, finish := context.WithCancel(ctx)
	defer finish()
	sockets, failures := make([]*socket, len(candidates)), make([]error, len(candidates))
	enter := func(i int) {
		if sleep(racing, time.Duration(i)*headStart) {
			sockets[i], failures[i] = try(racing, candidates[i])
		}
		if sockets[i] != nil {
			finish()
		}
	}
	var others sync.WaitGroup
	for i := 1; i < len(candidates); i++ {
		others.Go(func() { enter(i) })
	}
	enter(0) // On the caller's thread, and so in its network namespace.
	others.Wait()
	sockets = slices.DeleteFunc(sockets, func(s *socket) bool { return s == nil })
	if len(sockets) == 0 {
		return nil, cmp.Or(failures[0], ctx.Err())
	}
	for _, late := range sockets[1:] {
		late.abort()
	}
	return sockets[0], nil
}

// shuffle spreads clients over the servers.
func shuffle[T any](items []T) {
	rand.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
}
