package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
)

const (
	// version is the first byte of every message.
	version = 1
	// maxCounter leaves a round or sequence number room to be incremented.
	maxCounter = 1 << 62
	// maxAmount leaves room to add up one from every node.
	maxAmount = 1e300
	maxName   = 64
	// usualSize holds the prices of a few links, or a report on them.
	usualSize = 128
)

// coder runs over a message's fields, and either writes or reads each, so that
// the layout is stated once.
type coder struct {
	reading bool
	data    []byte
	err     error
}

// Encode appends the message to data.
func (m *Message) Encode(data []byte) []byte {
	c := coder{data: append(slices.Grow(data, usualSize), version)}
	m.layout(&c)
	return c.data
}

// Decode accepts only a whole message of this version in which every number is
// finite and not negative. It allocates in proportion to the length of data. Of a message
// of a later [Revision] it gives what this one knows, so its kind may be unknown.
func Decode(data []byte) (*Message, error) {
	if len(data) == 0 {
		return nil, errors.New("empty message")
	}
	if data[0] != version {
		return nil, fmt.Errorf("message of protocol version %d, where this agent speaks version %d", data[0], version)
	}
	m, c := &Message{}, coder{reading: true, data: data[1:]}
	m.layout(&c)
	if len(c.data) > 0 && m.Revision() <= Current {
		c.fail(errors.New("bytes after its end"))
	}
	if c.err != nil {
		return nil, fmt.Errorf("malformed message: %w", c.err)
	}
	return m, nil
}

var errShort = errors.New("cut short")

func (c *coder) fail(err error) {
	if c.err == nil {
		c.err = err
	}
	if c.reading {
		c.data = nil
	}
}

// take gives zeroes once the data has run out.
func (c *coder) take(n int) []byte {
	if len(c.data) < n {
		c.fail(errShort)
		return make([]byte, n)
	}
	taken := c.data[:n]
	c.data = c.data[n:]
	return taken
}

func (c *coder) byte(v *uint8) {
	if c.reading {
		*v = c.take(1)[0]
	} else {
		c.data = append(c.data, *v)
	}
}

func (c *coder) flag(v *bool) {
	var b uint8
	if *v {
		b = 1
	}
	c.byte(&b)
	if c.reading {
		*v = b != 0
	}
}

func (c *coder) uint32(v *uint32) {
	if c.reading {
		*v = binary.BigEndian.Uint32(c.take(4))
	} else {
		c.data = binary.BigEndian.AppendUint32(c.data, *v)
	}
}

func (c *coder) uint64(v *uint64) {
	if c.reading {
		*v = binary.BigEndian.Uint64(c.take(8))
	} else {
		c.data = binary.BigEndian.AppendUint64(c.data, *v)
	}
}

func (c *coder) counter(v *uint64) {
	if !c.reading {
		c.data = binary.AppendUvarint(c.data, *v)
		return
	}
	value, n := binary.Uvarint(c.data)
	switch {
	case n == 0:
		c.fail(errShort)
	case n < 0 || value > maxCounter:
		c.fail(errors.New("counter out of range"))
	default:
		*v, c.data = value, c.data[n:]
	}
}

// amounts are exact, for what must add up to a link's capacity.
func (c *coder) amounts(values ...*float64) { c.floats(values, true) }

// estimates are cut to the upper half of a float64: six digits, and the whole range,
// which a float32 lacks. The prices of a high α span hundreds of decades.
func (c *coder) estimates(values ...*float64) { c.floats(values, false) }

// floats is a byte with a bit for each value that is not zero, and then those.
func (c *coder) floats(values []*float64, exact bool) {
	var present uint8
	for i, v := range values {
		if *v != 0 {
			present |= 1 << i
		}
	}
	c.byte(&present)
	for i, v := range values {
		if present&(1<<i) == 0 {
			continue
		}
		bits := math.Float64bits(*v)
		upper, lower := uint32(bits>>32), uint32(bits)
		c.uint32(&upper)
		if exact {
			c.uint32(&lower)
		}
		if !c.reading {
			continue
		}
		*v = math.Float64frombits(uint64(upper)<<32 | uint64(lower))
		if !(*v >= 0 && *v <= maxAmount) {
			c.fail(errors.New("a number is negative, too large or not finite"))
		}
	}
}

func (c *coder) name(v *string) {
	length := uint8(len(*v))
	c.byte(&length)
	switch {
	case !c.reading:
		c.data = append(c.data, *v...)
	case length > maxName:
		c.fail(errors.New("name too long"))
	default:
		*v = string(c.take(int(length)))
	}
}

func list[T any](c *coder, items *[]T, layout func(*T)) {
	length := uint64(len(*items))
	c.counter(&length)
	if c.reading {
		*items = slices.Grow(*items, int(min(length, uint64(len(c.data)))))
	}
	for i := uint64(0); i < length && c.err == nil; i++ {
		if c.reading {
			*items = append(*items, *new(T))
		}
		layout(&(*items)[i])
	}
}
