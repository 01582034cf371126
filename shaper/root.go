package shaper

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// otherID is the class, in a root qdisc, of the packets that have no bucket. Its qdisc
	// has the same number.
	otherID = 0xfffe
	// otherRate is so high that the class never runs out of tokens.
	otherRate byteRate = 1 << 52
	// otherQuantum is the frames that the class sends for each of a bucket's while the device
	// itself is the bottleneck. It stands for many connections, and must not starve the buckets.
	otherQuantum = 8
	// otherPackets is the length of its queue where the kernel does not choose one, as on most devices.
	otherPackets = 1000
)

// PrepareRoot is Prepare for buckets in the interface's own root qdisc, where packets keep
// their socket. It takes the place of the kernel's default, which is of the given kind, and
// fails if there is one that somebody configured. Packets without a bucket get a qdisc of
// that kind again. For a root that is Fairway's already, the kind is "htb"; if it has lost
// that qdisc, call RemoveRoot first. Attach then needs a classifier that selects classes.
func (e *Egress) PrepareRoot(defaultKind string) error {
	link, err := e.shaper.link(e.Name)
	if err != nil {
		return err
	}
	e.buckets = link
	if err := e.ensureRoot(defaultKind); err != nil {
		e.buckets = nil
		return fmt.Errorf("replacing the root qdisc of %s: %w", e.Name, err)
	}
	e.numbers.highHandles = true
	if _, err = e.readClasses(); err == nil {
		err = e.adoptOtherClass()
	}
	if err != nil {
		e.buckets, e.numbers.highHandles = nil, false
		return err
	}
	e.ageHistories() // What an earlier process's buckets dropped is long past.
	return nil
}

func (e *Egress) atRoot() bool { return e.buckets != nil && e.buckets.Attrs().Index == e.Index }

// diverts reports whether the buckets are on another device.
func (e *Egress) diverts() bool { return e.buckets != nil && !e.atRoot() }

// ownRoot is a qdisc that Fairway puts at the root of an interface.
type ownRoot struct {
	kind   string
	handle uint32
}

var htbRoot, mqRoot = ownRoot{"htb", bucketsHandle}, ownRoot{"mq", departuresHandle}

func (r ownRoot) request(messageType, flags uint16, ifindex int) request {
	return request{messageType: messageType, flags: flags, kind: r.kind, header: nl.TcMsg{
		Ifindex: int32(ifindex), Parent: netlink.HANDLE_ROOT, Handle: r.handle,
	}}
}

// ensureRoot creates or adopts the qdisc.
func (e *Egress) ensureRoot(defaultKind string) error {
	// A device without a queue never holds packets up, so those that select no class can
	// take HTB's direct queue. Elsewhere that would starve the buckets, since it goes first.
	parameters := nl.TcHtbGlob{Version: 3, Rate2Quantum: 10}
	if defaultKind != "noqueue" {
		parameters.Defcls = otherID
	}
	// Without NLM_F_REPLACE the kernel replaces only a default, even if another has just come.
	add := htbRoot.request(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_EXCL, e.Index)
	add.options.add(nl.TCA_HTB_INIT, parameters.Serialize())
	add.options.add32(nl.TCA_HTB_DIRECT_QLEN, otherPackets)
	err := e.shaper.conn.do(add)
	switch {
	case errors.Is(err, unix.EEXIST) && defaultKind == add.kind:
		return nil // No default is an HTB, so the caller has seen this one.
	case err != nil:
		return needsModule(err, "sch_htb", "CONFIG_NET_SCH_HTB")
	case parameters.Defcls == 0:
		return nil
	}
	if err := e.addOtherClass(defaultKind); err != nil {
		_, removeErr := e.shaper.removeRoot(htbRoot, e.Index)
		return errors.Join(err, removeErr)
	}
	return nil
}

// otherClass is what a listing shows of the class for the packets that have no bucket.
type otherClass struct {
	classParameters
	// hasQueue says that it has a qdisc that was put there, whether by Fairway or by the user.
	hasQueue bool
}

func (e *Egress) otherParameters() classParameters {
	tokens := ticks(time.Second)
	return classParameters{rate: otherRate, ceil: otherRate, burst: tokens, ceilBurst: tokens, quantum: otherQuantum * uint32(frameSize(e.mtu))}
}

// adoptOtherClass follows a listing, and undoes any change to the class.
func (e *Egress) adoptOtherClass() error {
	e.wantedOther = e.other
	if e.other == (otherClass{}) || e.other.classParameters == e.otherParameters() {
		return nil
	}
	e.wantedOther.classParameters = e.otherParameters()
	if err := e.shaper.conn.do(classRequest(e.header(bucketsHandle, bucketsHandle|otherID), e.otherParameters())); err != nil {
		return fmt.Errorf("restoring the class of %s for the packets of no flow: %w", e.Name, err)
	}
	return nil
}

func (e *Egress) addOtherClass(kind string) error {
	conn, header := e.shaper.conn, e.header(bucketsHandle, bucketsHandle|otherID)
	if err := conn.do(classRequest(header, e.otherParameters())); err != nil {
		return err
	}
	queue := request{messageType: unix.RTM_NEWQDISC, flags: unix.NLM_F_CREATE | unix.NLM_F_REPLACE, kind: kind, header: e.header(header.Handle, handle(otherID))}
	// These take their length from the device, and with none they refuse or drop every packet.
	if kind == "pfifo_fast" || kind == "pfifo" || kind == "bfifo" {
		if link, err := e.shaper.link(e.Name); err == nil && link.Attrs().TxQLen == 0 {
			queue.kind = "pfifo"
			queue.options.length = len(binary.NativeEndian.AppendUint32(queue.options.bytes(), otherPackets))
		}
	}
	if err := conn.do(queue); err != nil {
		return fmt.Errorf("adding a %s qdisc for the packets of no flow: %w", kind, err)
	}
	return nil
}

// checkRoot fails if the root qdisc that Attach served has gone. It must come before writes
// too: a qdisc that took its place may have the handle of a bucket's.
func (e *Egress) checkRoot() error {
	if !e.atRoot() || len(e.filters) == 0 {
		return nil
	}
	list, err := e.shaper.listFilters(e.Index, bucketsHandle)
	if err != nil {
		return fmt.Errorf("%s: %w", e.Name, err)
	}
	if len(list.ours) == 0 {
		return fmt.Errorf("the root qdisc of %s, which held its buckets, was replaced or lost its filter", e.Name)
	}
	return nil
}

// RemoveRoot takes away the qdisc that PrepareRoot or PrepareDepartures made, and no other,
// whereupon the kernel puts its default back. It reports whether there was one.
func (s *Shaper) RemoveRoot(ifindex int) (bool, error) {
	htb, htbErr := s.removeRoot(htbRoot, ifindex)
	mq, mqErr := s.removeRoot(mqRoot, ifindex)
	return htb || mq, errors.Join(htbErr, mqErr)
}

func (s *Shaper) removeRoot(root ownRoot, ifindex int) (bool, error) {
	// The kernel calls the request invalid if the root has another handle or kind.
	err := s.conn.do(root.request(unix.RTM_DELQDISC, 0, ifindex))
	if err != nil && !isNotFound(err) && !errors.Is(err, unix.EINVAL) {
		return false, fmt.Errorf("removing the root qdisc: %w", err)
	}
	return err == nil, nil
}

// Traffic is what a bucket's class has seen, in bytes.
type Traffic struct {
	// Sent is a running total, which begins again if a write replaces the class.
	Sent, Queued uint64
}

// ReadTraffic visits each bucket. It takes about a microsecond for each, and unlike a request
// for one class, is not announced to those who listen for changes.
func (e *Egress) ReadTraffic(visit func(id uint16, t Traffic)) error {
	if e.buckets == nil {
		return fmt.Errorf("%s is not prepared for shaping", e.Name)
	}
	err := e.shaper.conn.dump(e.listRequest(bucketsHandle), func(header *nl.TcMsg, attributes []byte) {
		if id := e.numbers.bucketOfClass(uint16(header.Handle)); id != 0 {
			s := parseStatistics(attributes)
			visit(id, Traffic{Sent: s.sent, Queued: uint64(s.bytes)})
		}
	})
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return fmt.Errorf("listing the token buckets of %s: %w", e.Name, err)
	}
	return nil
}
