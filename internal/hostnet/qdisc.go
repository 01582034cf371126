package hostnet

import (
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
	"github.com/fairway-net/fairway/network"
)

// From linux/pkt_sched.h: attributes, and offsets within their values.
const (
	sizeofTcMsg = 20
	parentRoot  = 0xffffffff

	tbfParameters, tbfRate64            = 1, 4
	htbParameters, htbInit              = 1, 2
	htbRate64, htbCeil64                = 6, 7
	netemRate, netemRate64              = 6, 8
	cakeRate64                          = 2
	rateOffset, ceilOffset, levelOffset = 8, 20, 36
	defaultClassOffset                  = 8
	sizeofNetemOptions                  = 24
)

var limitingQdiscs = []string{"tbf", "htb", "cake", "netem"}

// Limit is the most that a qdisc lets through. The zero value is no limit.
type Limit struct {
	// Kind is the qdisc's, such as tbf.
	Kind string
	Rate network.Rate
}

// tcObject is a qdisc or a class.
type tcObject struct {
	handle, parent uint32
	kind           string
	options        []byte
}

// RootLimit is the lowest limit that an interface's root qdisc is configured to put on all
// of its traffic. It knows TBF, CAKE, netem, and HTB with a default class. Fairway's own has none.
func (h *Host) RootLimit(name string) (Limit, error) {
	i, err := h.named(name)
	if i == nil {
		return Limit{}, err
	}
	limit, err := h.rootLimit(i.index)
	if err != nil {
		return Limit{}, fmt.Errorf("reading the root qdisc of %s: %w", name, err)
	}
	return limit, nil
}

func (h *Host) rootLimit(index uint32) (lowest Limit, _ error) {
	// A listing has every interface's qdiscs, thousands of Fairway's among them. Asking for
	// one is no better: the kernel tells all who listen for changes.
	var root string
	err := h.requests.Ask(unix.RTM_GETLINK, unix.NLM_F_ACK, headerFor(index, unix.SizeofIfInfomsg), func(m rtnetlink.Message) {
		root = unix.ByteSliceToString(rtnetlink.Attribute(m.Data[min(unix.SizeofIfInfomsg, len(m.Data)):], unix.IFLA_QDISC))
	})
	if err != nil || !slices.Contains(limitingQdiscs, root) {
		return lowest, err
	}
	if recent, err := h.Root(int(index)); err != nil || recent.IsOwnHTB() {
		return lowest, err
	}
	qdiscs, err := h.listTC(unix.RTM_GETQDISC, index)
	at := slices.IndexFunc(qdiscs, func(q tcObject) bool { return q.parent == parentRoot })
	for err == nil && at >= 0 {
		q := qdiscs[at]
		var bytes uint64
		bytes, err = h.byteRate(q, index)
		if rate := 8 * network.Rate(bytes); rate > 0 && (lowest.Rate == 0 || rate < lowest.Rate) {
			lowest = Limit{q.kind, rate}
		}
		if q.kind != "tbf" && q.kind != "netem" { // Only these pass everything to one child.
			break
		}
		at = slices.IndexFunc(qdiscs, func(child tcObject) bool { return child.parent>>16 == q.handle>>16 })
	}
	return lowest, err
}

// byteRate is a qdisc's limit in bytes a second, or 0.
func (h *Host) byteRate(q tcObject, index uint32) (uint64, error) {
	switch q.kind {
	case "tbf":
		return wideRate(q.options, tbfParameters, rateOffset, tbfRate64), nil
	case "netem":
		return wideRate(q.options[min(sizeofNetemOptions, len(q.options)):], netemRate, 0, netemRate64), nil
	case "cake":
		return rtnetlink.Uint64(rtnetlink.Attribute(q.options, cakeRate64)), nil
	case "htb":
		if q.handle == ownHTB {
			break
		}
		classes, err := h.listTC(unix.RTM_GETTCLASS, index)
		return htbRate(q, classes), err
	}
	return 0, nil
}

func htbRate(q tcObject, classes []tcObject) uint64 {
	defaultClass := q.handle | rtnetlink.Uint32(rtnetlink.Attribute(q.options, htbInit), defaultClassOffset)
	var ceilings, guarantees uint64
	hasDefault := false
	for _, c := range classes {
		if c.handle>>16 != q.handle>>16 {
			continue
		}
		if c.parent == parentRoot {
			ceilings += wideRate(c.options, htbParameters, ceilOffset, htbCeil64)
		}
		if isLeaf := rtnetlink.Uint32(rtnetlink.Attribute(c.options, htbParameters), levelOffset) == 0; isLeaf {
			guarantees += wideRate(c.options, htbParameters, rateOffset, htbRate64)
			hasDefault = hasDefault || c.handle == defaultClass
		}
	}
	if !hasDefault {
		return 0 // What no filter takes is not limited.
	}
	// A leaf gets its own rate, whatever its parent's ceiling.
	return max(ceilings, guarantees)
}

// wideRate reads a rate that has an attribute of its own once it outgrows 32 bits.
func wideRate(options []byte, narrow uint16, offset int, wide uint16) uint64 {
	return max(uint64(rtnetlink.Uint32(rtnetlink.Attribute(options, narrow), offset)), rtnetlink.Uint64(rtnetlink.Attribute(options, wide)))
}

// headerFor makes an ifinfomsg or a tcmsg, which have the interface in the same place.
func headerFor(index uint32, size int) []byte {
	header := make([]byte, size)
	binary.NativeEndian.PutUint32(header[4:], index)
	return header
}

func (h *Host) listTC(kind uint16, index uint32) (found []tcObject, err error) {
	err = h.list(kind, headerFor(index, sizeofTcMsg), func() { found = nil }, func(header, attributes []byte) {
		if rtnetlink.Uint32(header, 4) == index {
			found = append(found, tcObject{
				handle: rtnetlink.Uint32(header, 8), parent: rtnetlink.Uint32(header, 12),
				kind:    unix.ByteSliceToString(rtnetlink.Attribute(attributes, unix.TCA_KIND)),
				options: slices.Clone(rtnetlink.Attribute(attributes, unix.TCA_OPTIONS)),
			})
		}
	})
	return found, err
}
