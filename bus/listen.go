package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// listenEvery is how often the host's addresses are compared with those wanted.
	listenEvery = 250 * time.Millisecond
	// relookupEvery is how soon the server follows a name that moves among the host's addresses.
	relookupEvery = 30 * time.Second
)

// ErrNotListening marks the error of an embedded server that other nodes cannot reach
// at one of its addresses.
var ErrNotListening = errors.New("the embedded NATS server is not listening")

// listenHosts are the addresses and names at which the embedded server is to listen.
func listenHosts(config Config) (hosts []string, port uint16, err error) {
	endpoints, err := parseEndpoints(urls(config.NATS))
	if err != nil {
		return nil, 0, err
	}
	port = endpoints[0].port
	for _, e := range endpoints {
		if e.port != port {
			return nil, 0, fmt.Errorf("the embedded NATS server has one port, but nats.urls has both %d and %d", port, e.port)
		}
		if e.host == "localhost" {
			e.host = localHost
		}
		hosts = append(hosts, e.host)
	}
	if len(config.Listen) > 0 {
		hosts = nil
	}
	for _, address := range config.Listen {
		if !address.IsValid() {
			return nil, 0, errors.New("the embedded NATS server is given an empty address to listen on")
		}
		hosts = append(hosts, address.Unmap().String())
	}
	if i := slices.IndexFunc(hosts, func(host string) bool { return addressOf(host).IsUnspecified() }); i >= 0 {
		hosts = hosts[i : i+1] // It covers the others, of both IP versions.
	}
	return hosts, port, nil
}

// addressOf is not valid for a name.
func addressOf(host string) netip.Addr {
	address, _ := netip.ParseAddr(host)
	return address
}

// isLocal is false for an IPv6 address that is still tentative.
func isLocal(address netip.Addr) bool {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
	return err == nil && conn.Close() == nil
}

// listeners keeps the embedded server listening on those addresses of its hosts that
// this host has, as they come, and on no other.
type listeners struct {
	hosts []*host
	port  uint16
	relay *relay
	// fixed has the addresses that are served for as long as the server runs, and open the others.
	fixed []netip.Addr
	open  map[netip.Addr]net.Listener

	// problems follows hosts.
	problems atomic.Pointer[[]error]
	cancel   context.CancelFunc
	running  sync.WaitGroup
}

// start fails if an address is here but cannot be listened on. It waits for no slow lookup.
func (l *listeners) start() error {
	ctx, cancel := context.WithCancel(context.Background())
	l.cancel, l.open = cancel, map[netip.Addr]net.Listener{}
	l.problems.Store(new(make([]error, len(l.hosts))))
	if err := l.update(ctx); err != nil {
		return err
	}
	if len(l.hosts) > 1 || l.hosts[0].name != localHost { // That one cannot change.
		l.running.Go(func() {
			for sleep(ctx, listenEvery) {
				_ = l.update(ctx) // It is among the problems.
			}
		})
	}
	return nil
}

// update returns the errors of listening.
func (l *listeners) update(ctx context.Context) (failures error) {
	ctx, cancel := context.WithTimeout(ctx, lookupGrace)
	defer cancel()
	problems, wanted := slices.Clone(*l.problems.Load()), map[netip.Addr]bool{}
	for i, h := range l.hosts {
		maxAge := relookupEvery
		if problems[i] != nil {
			maxAge = lookupEvery
		}
		addresses, problem := h.lookup(ctx, maxAge)
		for _, address := range addresses {
			wanted[address] = true
		}
		if problem == nil {
			own := slices.DeleteFunc(slices.Clone(addresses), func(a netip.Addr) bool { return !isLocal(a) })
			err := l.listen(own)
			failures, problem = errors.Join(failures, err), cmp.Or(err, whyUnreachable(h.name, addresses, own))
		}
		problems[i] = nil
		if problem != nil {
			problems[i] = fmt.Errorf("%s: %w", h.name, problem)
		}
	}
	maps.DeleteFunc(l.open, func(address netip.Addr, listener net.Listener) bool {
		if !wanted[address] {
			_ = listener.Close()
		}
		return !wanted[address]
	})
	l.problems.Store(&problems)
	return failures
}

func (l *listeners) listen(addresses []netip.Addr) (failure error) {
	for _, address := range addresses {
		if l.open[address] != nil || slices.Contains(l.fixed, address) {
			continue
		}
		if listener, err := l.relay.listen(netip.AddrPortFrom(address, l.port)); err != nil {
			failure = err
		} else {
			l.open[address] = listener
		}
	}
	return failure
}

// whyUnreachable takes the addresses of a name or an address, and those of them that this host has.
func whyUnreachable(name string, addresses, own []netip.Addr) error {
	const remedy = "give `fairway run` the address to listen on with --nats-listen"
	isName := !addressOf(name).IsValid()
	switch {
	case len(own) == 0 && isName:
		slices.SortFunc(addresses, netip.Addr.Compare)
		return fmt.Errorf("waiting for this host to have one of its addresses, %v; behind NAT, %s", addresses, remedy)
	case len(own) == 0:
		return errors.New("waiting for this host to have that address; behind NAT, " + remedy)
	// Debian's /etc/hosts gives a host's own name so.
	case isName && !slices.ContainsFunc(own, func(a netip.Addr) bool { return !a.IsLoopback() }):
		return fmt.Errorf("here that name means %v, which other hosts cannot reach; %s", own[0], remedy)
	}
	return nil
}

// problem is nil while the server can be reached at each of its hosts.
func (l *listeners) problem() error {
	var texts []string
	for _, err := range *l.problems.Load() {
		if err != nil {
			texts = append(texts, err.Error())
		}
	}
	if len(texts) == 0 {
		return nil
	}
	return fmt.Errorf("%w on %s", ErrNotListening, strings.Join(texts, "; nor on "))
}

// stop leaves the listeners for the relay to close.
func (l *listeners) stop() {
	if l.cancel != nil {
		l.cancel()
	}
	l.running.Wait()
}
