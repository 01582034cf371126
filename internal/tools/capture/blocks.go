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

	flagsOption      = 2
	resolutionOption = 9
	checksumOption   = 13

	maxDevices = 65_536
)

// fixedBytes is how much of a block's body comes before its packet and options.
var fixedBytes = map[uint32]int{sectionBlock: 16, interfaceBlock: 8, oldPacketBlock: 20, simpleBlock: 4, packetBlock: 20}

var errLengths = errors.New("a block's lengths do not add up")

// blocks passes pcapng to gopacket a whole, checked block at a time. gopacket
// trusts every length, takes a cut-off block for a clean end, and drops directions
// and the top bits of link types.
type blocks struct {
	input          *bufio.Reader
	order          binary.ByteOrder
	buffer, unread []byte

	// devices are the current section's interfaces.
	devices []device
	// direction is that of the last packet passed on.
	direction direction
}

type device struct {
	link       LinkType
	snapLength uint32
	checksum   int
}

func (b *blocks) Read(to []byte) (int, error) {
	for len(b.unread) == 0 {
		if err := b.advance(); err != nil {
			return 0, err
		}
	}
	n := copy(to, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

// advance reads a block, and leaves it in unread unless it is of no use here.
func (b *blocks) advance() error {
	const framing = 12 // The type, and the length at both ends.
	head, err := b.input.Peek(framing)
	if len(head) > 0 && errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	} else if err != nil {
		return err
	}
	if string(head[:4]) == sectionMagic {
		b.order, b.devices = binary.LittleEndian, nil
		if head[8] == 0x1a {
			b.order = binary.BigEndian
		}
	}
	kind, length := b.order.Uint32(head), int64(b.order.Uint32(head[4:]))
	fixed, wanted := fixedBytes[kind]
	switch {
	case length%4 != 0 || length < int64(framing+fixed):
		return errLengths
	case !wanted:
		if _, err = io.CopyN(io.Discard, b.input, length); errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		}
		return err
	case length > maxRecord:
		return fmt.Errorf("a block has %d bytes, and the limit is %d", length, maxRecord)
	}
	b.buffer = slices.Grow(b.buffer[:0], int(length))[:length]
	if _, err := io.ReadFull(b.input, b.buffer); err != nil {
		return err
	}
	if int64(b.order.Uint32(b.buffer[length-4:])) != length {
		return errLengths
	}
	if err := b.inspect(kind, b.buffer[8:8+fixed], b.buffer[8+fixed:length-4]); err != nil {
		return err
	}
	b.unread = b.buffer
	return nil
}

func (b *blocks) inspect(kind uint32, fixed, rest []byte) error {
	b.direction = unmarked
	switch kind {
	case sectionBlock:
		return b.options(rest, func(uint16, []byte) {})
	case interfaceBlock:
		return b.addDevice(fixed, rest)
	case simpleBlock:
		captured := b.order.Uint32(fixed)
		if len(b.devices) > 0 && b.devices[0].snapLength != 0 {
			captured = min(captured, b.devices[0].snapLength)
		}
		if captured > uint32(len(rest)) {
			return errLengths
		}
		return nil
	}
	captured := b.order.Uint32(fixed[12:])
	if captured > uint32(len(rest)) {
		return errLengths
	}
	return b.options(rest[padded(int(captured)):], func(code uint16, value []byte) {
		if code == flagsOption && len(value) == 4 {
			b.direction = [4]direction{1: received, 2: sent}[b.order.Uint32(value)&3]
		}
	})
}

func (b *blocks) addDevice(fixed, options []byte) error {
	d := device{link: LinkType(b.order.Uint16(fixed)), snapLength: b.order.Uint32(fixed[4:])}
	timeFits := true
	err := b.options(options, func(code uint16, value []byte) {
		switch code {
		case resolutionOption:
			// gopacket divides by this power of 10 or 2, which must not overflow.
			timeFits = timeFits && len(value) == 1 && (value[0] <= 19 || value[0]&0xc0 == 0x80)
		case checksumOption:
			// The standard says bits and shows bytes; writers do both.
			if len(value) == 1 {
				if d.checksum = int(value[0]); d.checksum >= 8 {
					d.checksum /= 8
				}
			}
		}
	})
	switch {
	case !timeFits:
		return errors.New("an interface has an impossible time resolution")
	case len(b.devices) == maxDevices:
		return fmt.Errorf("there are more than %d interfaces, which is the limit", maxDevices)
	}
	b.devices = append(b.devices, d)
	return err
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
