package shaper

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
)

// CheckInterface says why packets cannot be counted on an interface, or shaped there if
// that is asked too, and what to do instead. It changes nothing, and has no objection to
// an interface that does not exist.
func (s *Shaper) CheckInterface(name string, shape bool) error {
	e, err := s.Egress(name)
	switch {
	case errors.Is(err, ErrNoInterface):
		return nil
	case err != nil || !shape:
		return err
	}
	return e.checkShapeable()
}

// checkCountable takes a device and its qdiscs.
func (s *Shaper) checkCountable(link netlink.Link, qdiscs []netlink.Qdisc) error {
	name := link.Attrs().Name
	if index, ours := servedInterface(link); ours {
		instead := "the interface by which the packets leave"
		if served, err := s.handle.LinkByIndex(index); err == nil {
			instead = served.Attrs().Name
		}
		return fmt.Errorf("%s is one of Fairway's own devices; name %s in its place", name, instead)
	}
	// Unless a VRF has a root qdisc, the kernel takes packets past its egress hook.
	hasRoot := slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool {
		return q.Attrs().Parent == netlink.HANDLE_ROOT && q.Type() != "noqueue"
	})
	if link.Type() == "vrf" && !hasRoot {
		return fmt.Errorf("%s is a VRF, whose packets pass it unseen; name the interface in it by which they leave", name)
	}
	return nil
}

func (e *Egress) checkShapeable() error {
	switch {
	case e.kind == "ifb":
		// A packet has room for one device to return to. The way through its bucket
		// overwrites that, and an IFB device drops a packet that has none.
		return fmt.Errorf("%s is an IFB device, on which a flow would lose all its packets; give the flow the interface "+
			"by which its packets leave, on this node or on their sender (a link can stay on %[1]s)", e.Name)
	case e.NeedsTCX && !e.Ethernet:
		return fmt.Errorf("%s has an ingress qdisc and no Ethernet header, so it cannot be shaped; "+
			"put a clsact qdisc in its place, which takes the same ingress filters", e.Name)
	}
	return nil
}
