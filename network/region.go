package network

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"sort"

	"github.com/fairway-net/fairway/internal/text/ipproto"
)

// The axes of the space of packet headers.
const (
	axisSrc = iota
	axisDst
	axisProtocol
	axisSrcPort
	axisDstPort
	axisDSCP
	axes
)

// point is a packet's headers.
type point [axes]uint32

// span is the coordinates from first to last.
type span struct {
	first, last uint32
}

// spans is a set of coordinates, in order and without overlaps.
type spans []span

// region is the packets whose coordinates are in the set of every axis. None
// of the sets is empty.
type region [axes]spans

func (r *region) corner() point {
	var p point
	for axis, set := range r {
		p[axis] = set[0].first
	}
	return p
}

func (r *region) contains(p point) bool {
	for axis, set := range r {
		i := sort.Search(len(set), func(i int) bool { return set[i].last >= p[axis] })
		if i == len(set) || set[i].first > p[axis] {
			return false
		}
	}
	return true
}

// split divides s into what is in other and what is not.
func (s spans) split(other spans) (in, out spans) {
	for _, a := range s {
		other = other[sort.Search(len(other), func(i int) bool { return other[i].last >= a.first }):]
		for _, b := range other {
			if b.first > a.last {
				break
			}
			if b.first > a.first {
				out = append(out, span{a.first, b.first - 1})
			}
			in = append(in, span{max(a.first, b.first), min(a.last, b.last)})
			a.first = b.last + 1
		}
		if a.first <= a.last {
			out = append(out, a)
		}
	}
	return in, out
}

// spansOf is the union of a list of a match, or all for an empty list.
func spansOf[T any](list []T, all spans, spanOf func(T) span) spans {
	if len(list) == 0 {
		return all
	}
	set := make(spans, len(list))
	for i, entry := range list {
		set[i] = spanOf(entry)
	}
	slices.SortFunc(set, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	union := set[:1]
	for _, next := range set[1:] {
		if end := &union[len(union)-1].last; next.first <= *end+1 {
			*end = max(*end, next.last)
		} else {
			union = append(union, next)
		}
	}
	return union
}

// addressAxis is the sorted addresses at which some prefix of the file starts
// or stops, IPv4 before IPv6. No match tells the addresses between two of them
// apart, so their position serves as a 32-bit coordinate.
type addressAxis []netip.Addr

func newAddressAxis(flows []Flow) addressAxis {
	axis := addressAxis{netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	for i := range flows {
		if m := flows[i].Match; m != nil {
			for _, p := range slices.Concat(m.Src, m.Dst) {
				axis = append(axis, p.Addr())
				if next := addressAfter(p); next.IsValid() {
					axis = append(axis, next)
				}
			}
		}
	}
	slices.SortFunc(axis, netip.Addr.Compare)
	return slices.Compact(axis)
}

// addressAfter is not valid if p reaches the end of IPv6.
func addressAfter(p netip.Prefix) netip.Addr {
	b := p.Addr().As16()
	for i, host := len(b)-1, p.Addr().BitLen()-p.Bits(); host > 0; i, host = i-1, host-8 {
		b[i] |= 0xff >> max(8-host, 0)
	}
	last := netip.AddrFrom16(b)
	if !p.Addr().Is4() {
		return last.Next()
	}
	if next := last.Unmap().Next(); next.IsValid() {
		return next
	}
	return netip.IPv6Unspecified()
}

func (a addressAxis) span(p netip.Prefix) span {
	first, _ := slices.BinarySearchFunc(a, p.Addr(), netip.Addr.Compare)
	end := len(a)
	if next := addressAfter(p); next.IsValid() {
		end, _ = slices.BinarySearchFunc(a, next, netip.Addr.Compare)
	}
	return span{uint32(first), uint32(end - 1)}
}

var (
	anyProtocol = spans{{0, math.MaxUint8}}
	// anyPort has port 0, which no match can name. It stands for the packets
	// whose ports cannot be read, so that 1-65535 does not cover everything.
	anyPort  = spans{{0, math.MaxUint16}}
	anyDSCP  = spans{{0, maxDSCP}}
	families = []netip.Prefix{
		netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0),
	}
)

// regions returns the packets of m, as a region for each address family that
// has any.
func (a addressAxis) regions(m *Match) []region {
	one := func(n uint8) span { return span{uint32(n), uint32(n)} }
	ports := func(r PortRange) span { return span{uint32(r.First), uint32(r.Last)} }
	r := region{
		axisProtocol: spansOf(m.Protocols, anyProtocol, one),
		axisSrcPort:  spansOf(m.SrcPorts, anyPort, ports),
		axisDstPort:  spansOf(m.DstPorts, anyPort, ports),
		axisDSCP:     spansOf(m.DSCPs, anyDSCP, one),
	}
	if m.hasPorts() {
		r[axisProtocol], _ = r[axisProtocol].split(spansOf(ipproto.WithPorts, nil, one))
	}
	anyAddress := spans{{0, uint32(len(a) - 1)}}
	src, dst := spansOf(m.Src, anyAddress, a.span), spansOf(m.Dst, anyAddress, a.span)
	var regions []region
	for _, family := range families {
		within := spans{a.span(family)}
		r[axisSrc], _ = src.split(within)
		r[axisDst], _ = dst.split(within)
		if !slices.ContainsFunc(r[:], func(set spans) bool { return len(set) == 0 }) {
			regions = append(regions, r)
		}
	}
	return regions
}
