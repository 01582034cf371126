// Package shaper keeps an interface's token buckets equal to a desired state.
//
// The buckets are HTB classes on an IFB device of Fairway's own, one device for
// each shaped interface. A filter on the interface's egress hook diverts the
// packets of shaped flows there, and the device hands them back. So the
// interface keeps its root qdisc, whoever installed it, and traffic that belongs
// to no flow never meets a queue of Fairway's. Or the HTB qdisc takes the place
// of the interface's default root qdisc, where packets keep their socket.
//
// Everything that the package creates can be recognised by its name, so it is
// adopted or removed after a crash without any saved state.
//
// Structs may gain fields, so name the fields in their literals.
package shaper

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

const netlinkTimeout = 5 * time.Second

// Shaper works in the network namespace in which it was opened. Neither it nor
// its Egress values are safe for concurrent use.
type Shaper struct {
	handle *netlink.Handle
	conn   *conn
	// events is nil after StopWatching.
	events *rtnetlink.Socket
}

// Open connects to the kernel. It changes nothing.
func Open() (*Shaper, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	socket, err := rtnetlink.Dial()
	if err != nil {
		handle.Close()
		return nil, err
	}
	s := &Shaper{handle: handle, conn: &conn{socket: socket}}
	if err := handle.SetSocketTimeout(netlinkTimeout); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a netlink socket: %w", err), s.Close())
	}
	if s.events, err = subscribe(); err != nil {
		return nil, errors.Join(fmt.Errorf("watching interfaces and routes: %w", err), s.Close())
	}
	return s, nil
}

// Close leaves the kernel's state as it is.
func (s *Shaper) Close() error {
	s.handle.Close()
	return errors.Join(s.conn.socket.Close(), s.StopWatching())
}

// Name gives an interface's own name for any of its alternative ones. A name that
// no interface has stays as it is.
func (s *Shaper) Name(name string) string {
	if link, err := s.link(name); err == nil {
		return link.Attrs().Name
	}
	return name
}

// Route names the interface by which packets to dst leave, which is loopback for
// an address of this host.
func (s *Shaper) Route(dst netip.Addr) (string, error) {
	routes, err := s.handle.RouteGet(dst.AsSlice())
	if err == nil && len(routes) == 0 {
		err = unix.ENETUNREACH
	}
	if err != nil {
		return "", fmt.Errorf("no route to %s: %w", dst, err)
	}
	link, err := s.handle.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return "", fmt.Errorf("finding the interface of the route to %s: %w", dst, err)
	}
	return link.Attrs().Name, nil
}

// retryInterrupted repeats a listing that a concurrent change interrupted: a partial
// list is no ground for creating or deleting anything.
func retryInterrupted[T any](list func() (T, error)) (T, error) {
	for attempt := 1; ; attempt++ {
		result, err := list()
		if !errors.Is(err, netlink.ErrDumpInterrupted) || attempt == 10 {
			return result, err
		}
	}
}

// needsModule names the kernel module behind an error that its absence causes.
func needsModule(err error, module, option string) error {
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EOPNOTSUPP) && module == "ifb" {
		return fmt.Errorf("the kernel lacks the %s module (%s); install it or try `modprobe %[1]s`: %[3]w", module, option, err)
	}
	return err
}

// isNotFound reports whether err says that the thing to remove is not there.
func isNotFound(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENODEV) || errors.As(err, &netlink.LinkNotFoundError{})
}
