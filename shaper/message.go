package shaper

import (
	"encoding/binary"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// request is one change to a qdisc, class or filter. It is a plain value, unlike
// the netlink library's attributes, so that rewriting rates leaves no garbage.
type request struct {
	messageType, flags uint16
	header             nl.TcMsg
	kind               string
	options            options
	// withHidden makes a listing of qdiscs include those that others have made for themselves.
	withHidden bool
}

// appendTo adds the request to a buffer of netlink messages.
func (r *request) appendTo(out []byte) []byte {
	start := len(out)
	out = binary.NativeEndian.AppendUint32(out, 0)
	out = binary.NativeEndian.AppendUint16(out, r.messageType)
	out = binary.NativeEndian.AppendUint16(out, r.flags|unix.NLM_F_REQUEST)
	out = binary.NativeEndian.AppendUint64(out, 0) // The socket numbers it.
	out = append(out, r.header.Serialize()...)
	if r.kind != "" {
		var kind options
		kind.addText(nl.TCA_KIND, r.kind)
		out = append(out, kind.bytes()...)
	}
	if r.withHidden {
		const dumpInvisible = 10 // TCA_DUMP_INVISIBLE
		out = appendAttribute(out, dumpInvisible, nil)
	}
	if r.options.length > 0 {
		out = appendAttribute(out, nl.TCA_OPTIONS, r.options.bytes())
	}
	binary.NativeEndian.PutUint32(out[start:], uint32(len(out)-start))
	return out
}

// options is a list of attributes. Its size depends on no input, and the longest,
// a filter's, fits.
type options struct {
	buffer [128]byte
	length int
}

func (o *options) bytes() []byte { return o.buffer[:o.length] }

func (o *options) add(kind uint16, value []byte) {
	o.length = len(appendAttribute(o.bytes(), kind, value))
}

func (o *options) add32(kind uint16, value uint32) {
	o.add(kind, binary.NativeEndian.AppendUint32(make([]byte, 0, 4), value))
}

func (o *options) add64(kind uint16, value uint64) {
	o.add(kind, binary.NativeEndian.AppendUint64(make([]byte, 0, 8), value))
}

func (o *options) addText(kind uint16, text string) {
	o.add(kind, append(append(make([]byte, 0, 32), text...), 0))
}

func appendAttribute(out []byte, kind uint16, value []byte) []byte {
	out = binary.NativeEndian.AppendUint16(out, uint16(unix.SizeofRtAttr+len(value)))
	out = append(binary.NativeEndian.AppendUint16(out, kind), value...)
	return append(out, "\x00\x00\x00"[:rtnetlink.Aligned(len(value))-len(value)]...)
}
