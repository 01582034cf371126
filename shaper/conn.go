package shaper

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// batchSize keeps the answers to a batch within the socket's receive buffer,
// even if every request fails.
const batchSize = 100

// conn sends traffic-control requests in batches, which the netlink library
// cannot do: there, each request costs a round trip and a 64 KiB buffer.
type conn struct {
	fd      int
	seq     uint32
	out, in []byte
	// pending is how many requests are in out, and last where the last starts.
	pending, last int
	// failed is the first failure since the last flush.
	failed error
}

func dial() (*conn, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	timeout := unix.NsecToTimeval(netlinkTimeout.Nanoseconds())
	err = errors.Join(
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout),
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_EXT_ACK, 1),
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1),
	)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &conn{fd: fd, in: make([]byte, 64<<10)}, nil
}

func (c *conn) close() error { return unix.Close(c.fd) }

// add queues a request. Requests are carried out in order, by flush at the latest.
func (c *conn) add(r request) {
	if c.pending == batchSize {
		c.failed = c.flush()
	}
	c.seq++
	c.pending++
	c.last = len(c.out)
	c.out = r.appendTo(c.out, c.seq)
}

// flush carries out what is queued, and returns the first failure since the last flush.
func (c *conn) flush() error {
	err := c.failed
	c.failed = nil
	if c.pending > 0 {
		// Failures are always answered, so only the last needs acknowledging.
		flags := c.out[c.last+6:]
		binary.NativeEndian.PutUint16(flags, binary.NativeEndian.Uint16(flags)|unix.NLM_F_ACK)
		err = cmp.Or(err, c.exchange(nil))
	}
	return err
}

// do carries out one request.
func (c *conn) do(r request) error {
	c.add(r)
	return c.flush()
}

// dump calls visit with the header and attributes of each object listed.
func (c *conn) dump(r request, visit func(*nl.TcMsg, []byte)) error {
	r.flags |= unix.NLM_F_DUMP
	c.add(r)
	return c.exchange(visit)
}

// exchange sends what is queued and reads up to the last request's answer.
func (c *conn) exchange(visit func(*nl.TcMsg, []byte)) error {
	sent := uint32(c.pending)
	_, err := unix.Write(c.fd, c.out)
	c.out, c.pending = c.out[:0], 0
	if err != nil {
		return err
	}
	var first error
	var in []byte
	for {
		if len(in) == 0 {
			if in, err = c.receive(); err != nil {
				return err
			}
		}
		var a rtnetlink.Message
		if a, in, err = rtnetlink.Cut(in); err != nil {
			return err
		}
		if c.seq-a.Seq >= sent {
			continue // Left over from an exchange that timed out.
		}
		if a.Flags&unix.NLM_F_DUMP_INTR != 0 {
			first = cmp.Or[error](first, netlink.ErrDumpInterrupted)
		}
		switch {
		case a.IsLast():
			first = cmp.Or(first, a.Failure())
			if a.Seq == c.seq {
				return first
			}
		case visit != nil && len(a.Data) >= nl.SizeofTcMsg:
			visit(nl.DeserializeTcMsg(a.Data), a.Data[nl.SizeofTcMsg:])
		}
	}
}

func (c *conn) receive() ([]byte, error) {
	for {
		n, err := unix.Read(c.fd, c.in)
		if err == nil {
			return c.in[:n], nil
		}
		if !errors.Is(err, unix.EINTR) {
			return nil, fmt.Errorf("waiting for the kernel's answer: %w", err)
		}
	}
}
