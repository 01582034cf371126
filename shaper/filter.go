package shaper

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// A filter is Fairway's if it has one of these handles and such a name.
const (
	firstHandle = 0xfa170001
	lastHandle  = 0xfa170002
	filterName  = "fairway"
	// clsactOwnerName also records that the clsact qdisc was made for the filter, so
	// that whoever cleans up knows to remove it.
	clsactOwnerName = "fairway+clsact"

	lastPriority = 0xffff
)

// filter is an eBPF filter of Fairway's.
type filter struct {
	ifindex  int
	parent   uint32
	handle   uint32
	priority uint16
	name     string
	program  int
	// redirect is the device to which hits are sent, if not 0.
	redirect int
}

func (f filter) header() nl.TcMsg {
	return nl.TcMsg{
		Ifindex: int32(f.ifindex), Parent: f.parent, Handle: f.handle,
		Info: netlink.MakeHandle(f.priority, nl.Swap16(unix.ETH_P_ALL)),
	}
}

// setFilter adds f, or replaces its predecessor with no moment in between. The
// netlink library's eBPF filter cannot have an action.
func (s *Shaper) setFilter(f filter) error {
	var options options
	options.add32(nl.TCA_BPF_FD, uint32(f.program))
	options.addText(nl.TCA_BPF_NAME, f.name)
	if f.redirect != 0 {
		actions := nl.NewRtAttr(nl.TCA_BPF_ACT, nil)
		if err := netlink.EncodeActions(actions, []netlink.Action{netlink.NewMirredAction(f.redirect)}); err != nil {
			return err
		}
		options.add(nl.TCA_BPF_ACT, actions.Serialize()[unix.SizeofRtAttr:])
	}
	err := s.conn.do(request{
		messageType: unix.RTM_NEWTFILTER, flags: unix.NLM_F_CREATE | unix.NLM_F_REPLACE, header: f.header(), kind: "bpf", options: options,
	})
	if err != nil && strings.Contains(err.Error(), "action") {
		return needsModule(err, "act_mirred", "CONFIG_NET_ACT_MIRRED")
	}
	return needsModule(err, "cls_bpf", "CONFIG_NET_CLS_BPF")
}

func (s *Shaper) deleteFilter(f filter) error {
	if err := s.conn.do(request{messageType: unix.RTM_DELTFILTER, header: f.header(), kind: "bpf"}); !isNotFound(err) {
		return err
	}
	return nil
}

// filterList is the filters of one hook or qdisc.
type filterList struct {
	ours   []filter
	others []otherFilter
}

// otherFilter is someone else's.
type otherFilter struct {
	priority uint16
	kind     string
	// canSharePriority says that one of Fairway's can have the same priority.
	canSharePriority bool
	// runsFirst says that it runs before any of Fairway's.
	runsFirst      bool
	mayHaveActions bool
}

func (l filterList) find(handle uint32) (filter, bool) {
	if i := slices.IndexFunc(l.ours, func(f filter) bool { return f.handle == handle }); i >= 0 {
		return l.ours[i], true
	}
	return filter{}, false
}

// priority is where the filter with the given handle is, or else the nearest
// place to from that can take it. Within a priority, the newest runs first.
func (l filterList) priority(handle uint32, from uint16, step int) uint16 {
	if f, ok := l.find(handle); ok {
		return f.priority
	}
	for slices.ContainsFunc(l.others, func(o otherFilter) bool { return o.priority == from && !o.canSharePriority }) {
		from += uint16(step)
	}
	return from
}

func (l filterList) ownsClsact() bool {
	return slices.ContainsFunc(l.ours, func(f filter) bool { return f.name == clsactOwnerName })
}

func (s *Shaper) listFilters(ifindex int, parent uint32) (filterList, error) {
	dump := request{messageType: unix.RTM_GETTFILTER, header: nl.TcMsg{Ifindex: int32(ifindex), Parent: parent}}
	list, err := retryInterrupted(func() (list filterList, err error) {
		err = s.conn.dump(dump, func(header *nl.TcMsg, attributes []byte) {
			priority, protocol := netlink.MajorMinor(header.Info)
			kind := unix.ByteSliceToString(rtnetlink.Attribute(attributes, nl.TCA_KIND))
			options := rtnetlink.Attribute(attributes, nl.TCA_OPTIONS)
			name := unix.ByteSliceToString(rtnetlink.Attribute(options, nl.TCA_BPF_NAME))
			switch {
			case kind == "bpf" && header.Handle == 0:
				// The heading of a priority, not a filter.
			case kind == "bpf" && (header.Handle == firstHandle || header.Handle == lastHandle) && (name == filterName || name == clsactOwnerName):
				list.ours = append(list.ours, filter{ifindex: ifindex, parent: parent, handle: header.Handle, priority: priority, name: name})
			default:
				list.others = append(list.others, otherFilter{
					priority: priority, kind: kind, runsFirst: len(list.ours) == 0,
					canSharePriority: kind == "bpf" && protocol == nl.Swap16(unix.ETH_P_ALL),
					mayHaveActions:   kind != "bpf" || rtnetlink.Attribute(options, nl.TCA_BPF_ACT) != nil,
				})
			}
		})
		return list, err
	})
	if err != nil {
		return list, fmt.Errorf("listing filters: %w", err)
	}
	return list, nil
}

func clsactRequest(messageType, flags uint16, ifindex int) request {
	return request{messageType: messageType, flags: flags, kind: "clsact", header: nl.TcMsg{
		Ifindex: int32(ifindex), Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0),
	}}
}

// ensureClsact reports whether it had to create the qdisc.
func (s *Shaper) ensureClsact(ifindex int) (bool, error) {
	err := s.conn.do(clsactRequest(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_EXCL, ifindex))
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return false, fmt.Errorf("adding a clsact qdisc: %w", needsModule(err, "sch_ingress", "CONFIG_NET_SCH_INGRESS"))
	}
	return err == nil, nil
}

// removeIdleClsact leaves the qdisc if anyone has come to use it.
func (s *Shaper) removeIdleClsact(ifindex int) error {
	for _, hook := range []uint32{netlink.HANDLE_MIN_INGRESS, netlink.HANDLE_MIN_EGRESS} {
		if list, err := s.listFilters(ifindex, hook); err != nil || len(list.others) > 0 {
			return err
		}
	}
	if err := s.conn.do(clsactRequest(unix.RTM_DELQDISC, 0, ifindex)); err != nil && !isNotFound(err) {
		return fmt.Errorf("removing the clsact qdisc: %w", err)
	}
	return nil
}

// hasIngressQdisc reports whether the place of a clsact qdisc is taken. Filters
// meant for egress would then silently land on ingress.
func hasIngressQdisc(qdiscs []netlink.Qdisc) bool {
	return slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Type() == "ingress" })
}
