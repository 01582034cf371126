package ebpf

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/fairway-net/fairway/network"
)

// value is the content of one header field: big-endian and aligned to the left,
// so that one set of operations serves fields of every width.
type value [16]byte

func (v value) compare(w value) int { return bytes.Compare(v[:], w[:]) }

// fill sets every byte from position from on to b.
func (v value) fill(from int, b byte) value {
	for i := from; i < len(v); i++ {
		v[i] = b
	}
	return v
}

// next returns v+1, and false if that overflows.
func (v value) next() (value, bool) {
	for i := len(v) - 1; i >= 0; i-- {
		if v[i]++; v[i] != 0 {
			return v, true
		}
	}
	return v, false
}

// previous returns v-1.
func (v value) previous() value {
	for i := len(v) - 1; i >= 0; i-- {
		if v[i]--; v[i] != 0xff {
			break
		}
	}
	return v
}

// word returns the 32-bit word that holds byte position.
func (v value) word(position int) uint32 {
	return binary.BigEndian.Uint32(v[position&^3:])
}

// commonBytes is the length of the prefix that v and w share.
func (v value) commonBytes(w value) int {
	n := 0
	for n < len(v) && v[n] == w[n] {
		n++
	}
	return n
}

// span is the values from first to last.
type span struct{ first, last value }

// The fields, in the order in which trees test them.
const (
	fieldProtocol = iota
	fieldDstPort
	fieldDst
	fieldSrc
	fieldSrcPort
	fieldDSCP
	fieldCount
)

// firstWord is where each field starts in the key of c/packet.h.
var firstWord = [fieldCount]int{0, 1, 2, 6, 10, 11}

// rule is a match for one address family, and what to answer when it fits.
type rule struct {
	// spans holds the values that fit each field. None means that all do.
	spans [fieldCount][]span
	leaf  node
}

// newRule returns false if m fits no packet of the family.
func newRule(m network.Match, ipv6 bool, leaf node) (rule, bool) {
	r := rule{leaf: leaf}
	r.spans[fieldProtocol] = byteSpans(m.Protocols)
	r.spans[fieldDstPort] = portSpans(m.DstPorts)
	r.spans[fieldDst] = prefixSpans(m.Dst, ipv6)
	r.spans[fieldSrc] = prefixSpans(m.Src, ipv6)
	r.spans[fieldSrcPort] = portSpans(m.SrcPorts)
	r.spans[fieldDSCP] = byteSpans(m.DSCPs)
	fits := (len(m.Dst) == 0 || len(r.spans[fieldDst]) > 0) && (len(m.Src) == 0 || len(r.spans[fieldSrc]) > 0)
	return r, fits
}

// wildcardFrom reports whether the rule fits whatever field and those after it hold.
func (r *rule) wildcardFrom(field int) bool {
	return !slices.ContainsFunc(r.spans[field:], func(s []span) bool { return len(s) > 0 })
}

func byteSpans(values []uint8) []span {
	var spans []span
	for _, b := range values {
		spans = append(spans, span{value{b}, value{b}.fill(1, 0xff)})
	}
	return spans
}

func portSpans(ranges []network.PortRange) []span {
	var spans []span
	for _, r := range ranges {
		var s span
		binary.BigEndian.PutUint16(s.first[:], r.First)
		binary.BigEndian.PutUint16(s.last[:], r.Last)
		spans = append(spans, span{s.first, s.last.fill(2, 0xff)})
	}
	return spans
}

func prefixSpans(prefixes []netip.Prefix, ipv6 bool) []span {
	var spans []span
	for _, p := range prefixes {
		if p.Addr().Is6() != ipv6 {
			continue
		}
		var first value
		copy(first[:], p.Addr().AsSlice())
		last := first.fill((p.Bits()+7)/8, 0xff)
		if partial := p.Bits() % 8; partial != 0 {
			last[p.Bits()/8] |= 0xff >> partial
		}
		spans = append(spans, span{first, last})
	}
	return spans
}
