package bus

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// lookupTimeout lets the third name server be asked, after 5 s for each silent one.
	lookupTimeout = 12 * time.Second
	// lookupGrace is how long a new answer is waited for when there is an old one.
	lookupGrace = 100 * time.Millisecond
	// lookupEvery keeps quick attempts to connect from flooding the resolver.
	lookupEvery = time.Second
)

// host is the address or the name in a URL. A name keeps its last addresses while DNS
// fails, since DNS may well be behind the line that has just come back.
type host struct {
	name     string
	resolver *net.Resolver // Nil for the system's.

	mu        sync.Mutex
	addresses []netip.Addr
	// unknown says that the last answer was that the name has no address.
	unknown bool
	// pending is closed when the lookup in progress ends, and is nil without one.
	pending    chan struct{}
	answeredAt time.Time
}

// lookup gives at least one address, from an answer no older than maxAge if DNS allows.
// It returns when ctx ends, and leaves the lookup running for the next call.
func (h *host) lookup(ctx context.Context, maxAge time.Duration) ([]netip.Addr, error) {
	if address, err := netip.ParseAddr(h.name); err == nil {
		return []netip.Addr{address}, nil
	}
	var grace <-chan time.Time
	h.mu.Lock()
	if h.pending == nil && time.Since(h.answeredAt) >= maxAge {
		h.pending = make(chan struct{})
		go h.ask(context.WithoutCancel(ctx))
	}
	if len(h.addresses) > 0 {
		grace = time.After(lookupGrace)
	}
	pending := h.pending
	h.mu.Unlock()
	if pending != nil {
		select {
		case <-pending:
		case <-grace:
		case <-ctx.Done():
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case len(h.addresses) > 0:
		return slices.Clone(h.addresses), nil
	case h.unknown:
		return nil, fmt.Errorf("lookup %s: no such host", h.name)
	}
	// The resolver's own words have a new port in them each time, and a problem must hold still.
	return nil, fmt.Errorf("lookup %s: no usable answer from DNS", h.name)
}

func (h *host) ask(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addresses, err := h.resolver.LookupNetIP(ctx, "ip", h.name)
	for i := range addresses {
		addresses[i] = addresses[i].Unmap()
	}
	// Resolvers that block a name answer so, and to a listener it means every address.
	addresses = slices.DeleteFunc(addresses, netip.Addr.IsUnspecified)
	var failure *net.DNSError
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(addresses) > 0 {
		h.addresses = addresses
	}
	close(h.pending)
	h.unknown = errors.As(err, &failure) && failure.IsNotFound
	h.pending, h.answeredAt = nil, time.Now()
}
