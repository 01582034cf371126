package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	sectionMagic = "\x0a\x0d\x0d\x0a"

	sectionBlock   = 0x0a0d0d0a
	interfaceBlock = 1
	oldPacketBlock = 2
	simpleBlock    = 3
	packetBlock    = 6

	// framing is a block's type, and its length at both ends.
	framing = 12
)

// fixedBytes is how much of a block's body comes before its packet and options.
var fixedBytes = map[uint32]int{sectionBlock: 16, interfaceBlock: 8, oldPacketBlock: 20, simpleBlock: 4, packetBlock: 20}

var errLengths = errors.New("a block's lengths do not add up")

// blocks splits pcapng into whole blocks, and skips the kinds that are of no use here.
type blocks struct {
	input *bufio.Reader
	// order is that of the current section.
	order  binary.ByteOrder
	buffer []byte
}

// body is a block without its framing. It is valid until the next is read.
type body struct {
	kind        uint32
	fixed, rest []byte
}

// sectionOrder reads the byte-order magic of a section's block. It is nil for anything else.
func sectionOrder(head []byte) binary.ByteOrder {
	switch string(head[8:framing]) {
	case "\x1a\x2b\x3c\x4d":
		return binary.BigEndian
	case "\x4d\x3c\x2b\x1a":
		return binary.LittleEndian
	}
	return nil
}

func (b *blocks) next() (body, error) {
	for {
		kind, length, err := b.peek()
		if err != nil {
			return body{}, err
		}
		if fixed, wanted := fixedBytes[kind]; wanted {
			return b.read(kind, length, fixed)
		}
		if _, err := io.CopyN(io.Discard, b.input, length); errors.Is(err, io.EOF) {
			return body{}, io.ErrUnexpectedEOF
		} else if err != nil {
			return body{}, err
		}
	}
}

func (b *blocks) peek() (kind uint32, length int64, err error) {
	head, err := b.input.Peek(framing)
	if len(head) > 0 && errors.Is(err, io.EOF) {
		return 0, 0, io.ErrUnexpectedEOF
	} else if err != nil {
		return 0, 0, err
	}
	if string(head[:4]) == sectionMagic {
		if b.order = sectionOrder(head); b.order == nil {
			return 0, 0, errors.New("a section states no byte order")
		}
	}
	kind, length = b.order.Uint32(head), int64(b.order.Uint32(head[4:]))
	if length%4 != 0 || length < int64(framing+fixedBytes[kind]) {
		return 0, 0, errLengths
	}
	return kind, length, nil
}

func (b *blocks) read(kind uint32, length int64, fixed int) (body, error) {
	if length > maxRecord {
		return body{}, fmt.Errorf("a block has %d bytes, and the limit is %d", length, maxRecord)
	}
	b.buffer = slices.Grow(b.buffer[:0], int(length))[:length]
	if _, err := io.ReadFull(b.input, b.buffer); err != nil {
		return body{}, err
	}
	if int64(b.order.Uint32(b.buffer[length-4:])) != length {
		return body{}, errLengths
	}
	return body{kind, b.buffer[8 : 8+fixed], b.buffer[8+fixed : length-4]}, nil
}

func (b *blocks) options(list []byte, visit func(code uint16, value []byte)) error {
	for len(list) > 0 {
		code, length := b.order.Uint16(list), int(b.order.Uint16(list[2:]))
		if code == 0 {
			break
		}
		if 4+padded(length) > len(list) {
			return errLengths
		}
		visit(code, list[4:4+length])
		list = list[4+padded(length):]
	}
	return nil
}

func padded(length int) int { return (length + 3) &^ 3 }
