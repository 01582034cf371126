// Package rtnetlink reads the kernel's routing socket without allocating. The netlink
// library cannot pause a listing, which a table of a million routes calls for, and does
// not know nexthop objects.
package rtnetlink

import (
	"encoding/binary"
	"fmt"

	"golang.org/x/sys/unix"
)

// Message is one from the kernel. Its Data lies in the buffer that it was read into.
type Message struct {
	Type, Flags uint16
	Seq         uint32
	Data        []byte
}

// Cut takes the first message off a buffer of them.
func Cut(in []byte) (m Message, rest []byte, err error) {
	length := 0
	if len(in) >= unix.SizeofNlMsghdr {
		length = int(binary.NativeEndian.Uint32(in))
	}
	if length < unix.SizeofNlMsghdr || length > len(in) {
		return m, nil, fmt.Errorf("the kernel's answer is cut short, at %d bytes", len(in))
	}
	return Message{
		Type: binary.NativeEndian.Uint16(in[4:]), Flags: binary.NativeEndian.Uint16(in[6:]),
		Seq: binary.NativeEndian.Uint32(in[8:]), Data: in[unix.SizeofNlMsghdr:length],
	}, in[min(Aligned(length), len(in)):], nil
}

// IsLast reports whether the message ends the answer to a request.
func (m Message) IsLast() bool { return m.Type == unix.NLMSG_ERROR || m.Type == unix.NLMSG_DONE }

// Failure decodes a last message, with the kernel's explanation if any.
func (m Message) Failure() error {
	if len(m.Data) < 4 {
		return nil
	}
	errno := unix.Errno(-int32(binary.NativeEndian.Uint32(m.Data)))
	if errno == 0 {
		return nil
	}
	if m.Flags&unix.NLM_F_ACK_TLVS != 0 && len(m.Data) > unix.SizeofNlMsgerr {
		if text := Attribute(m.Data[unix.SizeofNlMsgerr:], unix.NLMSGERR_ATTR_MSG); text != nil {
			return fmt.Errorf("%w (%s)", errno, unix.ByteSliceToString(text))
		}
	}
	return errno
}

// Aligned is the room that a message or an attribute of that length takes.
func Aligned(length int) int { return (length + 3) &^ 3 }

// Attribute finds one attribute's value, or returns nil.
func Attribute(attributes []byte, kind uint16) []byte {
	const flags = unix.NLA_F_NESTED | unix.NLA_F_NET_BYTEORDER
	for len(attributes) >= unix.SizeofRtAttr {
		length := int(binary.NativeEndian.Uint16(attributes))
		if length < unix.SizeofRtAttr || length > len(attributes) {
			break
		}
		if binary.NativeEndian.Uint16(attributes[2:])&^flags == kind {
			return attributes[unix.SizeofRtAttr:length]
		}
		attributes = attributes[min(Aligned(length), len(attributes)):]
	}
	return nil
}

// Uint32 reads the number at an offset in a value. It is 0 if the value is missing or ends before that.
func Uint32(value []byte, offset int) uint32 {
	if len(value) < offset+4 {
		return 0
	}
	return binary.NativeEndian.Uint32(value[offset:])
}

// Uint64 reads a value of that size. It is 0 if the value is missing.
func Uint64(value []byte) uint64 {
	if len(value) < 8 {
		return 0
	}
	return binary.NativeEndian.Uint64(value)
}
