package shaper

import (
	"cmp"
	"encoding/binary"
	"errors"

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
	socket *rtnetlink.Socket
	out    []byte
	// pending is how many requests are in out, and last where the last starts.
	pending, last int
	// failed is the first failure since the last flush.
	failed error
}

// add queues a request. Requests are carried out in order, by flush at the latest.
func (c *conn) add(r request) {
	if c.pending == batchSize {
		c.failed = c.flush()
	}
	c.pending++
	c.last = len(c.out)
	c.out = r.appendTo(c.out)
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
	err := c.socket.AskAll(c.out, func(m rtnetlink.Message) {
		if visit != nil && len(m.Data) >= nl.SizeofTcMsg {
			visit(nl.DeserializeTcMsg(m.Data), m.Data[nl.SizeofTcMsg:])
		}
	})
	c.out, c.pending = c.out[:0], 0
	if errors.Is(err, rtnetlink.ErrInterrupted) {
		return netlink.ErrDumpInterrupted
	}
	return err
}
