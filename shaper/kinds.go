package shaper

import (
	"errors"
	"fmt"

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

func (s *Shaper) checkCountable(link netlink.Link) error {
	index, ours := servedInterface(link)
	if !ours {
		return nil
	}
	instead := "the interface by which the packets leave"
	if served, err := s.handle.LinkByIndex(index); err == nil {
		instead = served.Attrs().Name
	}
	return fmt.Errorf("%s is one of Fairway's own devices; name %s in its place", link.Attrs().Name, instead)
}

// kindConflicts describes what a kind of device keeps from its egress hook.
func (e *Egress) kindConflicts() []string {
	if e.kind != "vrf" {
		return nil
	}
	return []string{"a VRF sees only the packets that are routed into it from outside; for the others, name the interface in it by which they leave"}
}

func (e *Egress) checkShapeable() error {
	switch {
	case e.kind == "ifb":
		// A packet has room for one device to return to. The way through its bucket
		// overwrites that, and an IFB device drops a packet that has none.
		return fmt.Errorf("%s is an IFB device, on which a flow would lose all its packets; give the flow the interface "+
			"by which its packets leave, on this node or on their sender (a link can stay on %[1]s)", e.Name)
	case e.loopback && e.nat.translatesOutput():
		// The way to a bucket takes a packet out of its tracked connection. Only on loopback does
		// it come back to the same tracker, which then takes it for another.
		return fmt.Errorf("%s cannot be shaped beside NAT of this host's own packets, whose connections would break; remove the "+
			"output chain of type nat, or put one end in a network namespace and give the flow the veth that leads there", e.Name)
	case e.NeedsTCX && !e.Ethernet:
		return fmt.Errorf("%s has an ingress qdisc and no Ethernet header, so it cannot be shaped; "+
			"put a clsact qdisc in its place, which takes the same ingress filters", e.Name)
	}
	return nil
}
