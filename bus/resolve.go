package bus

import (
	"context"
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
	err       error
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
	case h.err != nil:
		return nil, h.err
	}
	return nil, fmt.Errorf("lookup %s: no answer from DNS", h.name)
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
	if err == nil && len(addresses) == 0 {
		err = fmt.Errorf("lookup %s: DNS gives no usable address", h.name)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if err == nil {
		h.addresses = addresses
	}
	close(h.pending)
	h.err, h.pending, h.answeredAt = err, nil, time.Now()
}
