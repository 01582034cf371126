package shaper

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// ErrNoInterface says that an interface does not exist, or no longer does.
var ErrNoInterface = errors.New("no such interface")

// Egress is the outgoing side of one interface. To count on it, call Attach. To
// shape as well, call Prepare or PrepareRoot, and AddBuckets, first, so that no packet
// is sent to a bucket that is not there. Each adopts what an earlier process left.
type Egress struct {
	Name  string
	Index int
	// Ethernet says whether the interface's frames have an Ethernet header.
	Ethernet bool
	// NeedsTCX says that someone else's ingress qdisc rules out a clsact qdisc.
	// The caller must then put the classifier on the TCX hook, after Attach.
	NeedsTCX bool

	// As of the last Verify: the interface's own count of bytes, and whether it
	// is set down or has no carrier.
	Transmitted uint64
	Down        bool

	shaper *Shaper
	// kind is the kernel's name for the type of device.
	kind     string
	loopback bool
	mtu      int
	// buckets and relay are nil until Prepare, and relay unless NeedsTCX. After
	// PrepareRoot, buckets is the interface itself.
	buckets, relay netlink.Link
	bucketState
	filters []filter
	nat     natWatcher
}

// Programs are the file descriptors that package ebpf provides. Its type of the
// same name converts to this one.
type Programs struct {
	Classify, Returned, Bucket int
}

// QueuePrograms are the file descriptors of filters for the qdiscs. Package ebpf's type of the
// same name converts to this one.
type QueuePrograms struct {
	RoundRobin, BucketApart int
}

// UseQueuePrograms comes before Prepare or PrepareRoot, and the programs must stay open.
//
// Buckets without fq_codel then serve their connections in turn. And if SetLink also comes before
// Prepare, the classes are numbered so that an earlier version of this package can take them
// over. Buckets that were numbered the other way lose their queued packets.
func (e *Egress) UseQueuePrograms(programs QueuePrograms) {
	e.programs, e.roundRobins.enabled = &programs, true
}

// Egress looks an interface up, and refuses one on which packets cannot be counted.
// It changes nothing.
func (s *Shaper) Egress(name string) (*Egress, error) {
	link, err := s.link(name)
	if err != nil {
		return nil, err
	}
	qdiscs, err := retryInterrupted(func() ([]netlink.Qdisc, error) { return s.handle.QdiscList(link) })
	if err != nil {
		return nil, fmt.Errorf("%s: listing qdiscs: %w", name, err)
	}
	if err := s.checkCountable(link); err != nil {
		return nil, err
	}
	a := link.Attrs()
	return &Egress{
		Name: name, Index: a.Index, NeedsTCX: hasIngressQdisc(qdiscs), shaper: s, kind: link.Type(), mtu: a.MTU,
		loopback: a.EncapType == "loopback",
		Ethernet: a.EncapType == "ether" || a.EncapType == "loopback",
	}, nil
}

func (s *Shaper) link(name string) (netlink.Link, error) {
	link, err := s.handle.LinkByName(name)
	if isNotFound(err) {
		err = ErrNoInterface
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return link, nil
}

// Prepare sets up the device that holds the buckets, and returns the index of
// the device from which shaped packets come back to the interface.
func (e *Egress) Prepare() (back int, err error) {
	if err := e.checkShapeable(); err != nil {
		return 0, err
	}
	e.numbers.apart = e.programs != nil && e.link.capacity > 0
	if e.buckets, err = e.ensureDevice(bucketsName(e.Index)); err != nil {
		return 0, err
	}
	if _, err = e.readClasses(); err != nil {
		return 0, err
	}
	e.ageHistories() // What an earlier process's buckets dropped is long past.
	if !e.NeedsTCX {
		return e.buckets.Attrs().Index, nil
	}
	if e.relay, err = e.ensureDevice(relayName(e.Index)); err != nil {
		return 0, err
	}
	return e.relay.Attrs().Index, nil
}

// Attach puts the programs in the packets' way, in place of earlier ones.
func (e *Egress) Attach(programs Programs) error {
	e.filters = nil
	if err := e.attach(programs); err != nil {
		return fmt.Errorf("attaching to %s: %w", e.Name, err)
	}
	return nil
}

func (e *Egress) attach(programs Programs) error {
	if e.buckets != nil {
		selects := programs.Bucket
		if e.numbers.apart {
			selects = e.programs.BucketApart
		}
		if e.atRoot() {
			// The classifier selects the class itself. The hook gets the program that keeps
			// a packet's priority from doing so.
			selects, programs.Classify = programs.Classify, programs.Returned
		}
		if err := e.setOwnFilter(e.buckets, bucketsHandle, selects, 0); err != nil {
			return err
		}
	}
	switch {
	case e.relay != nil:
		return e.attachRelay(programs.Bucket)
	case e.NeedsTCX:
		return nil
	}
	return e.attachClsact(programs)
}

// attachRelay serves a classifier on the TCX hook. An IFB device can only hand
// back a packet that the mirred action gave it, and TCX has no actions. So the
// classifier redirects to a relay device, whose egress hook diverts to the
// buckets, and whose root qdisc passes what comes back on to the interface.
//
// On the way back that hook marks a packet with the minor number that the program
// gives, so that must be the bucket's own.
func (e *Egress) attachRelay(marked int) error {
	if _, err := e.shaper.ensureClsact(e.relay.Attrs().Index); err != nil {
		return err
	}
	return errors.Join(
		e.setOwnFilter(e.relay, bucketsHandle, marked, e.Index),
		e.setOwnFilter(e.relay, netlink.HANDLE_MIN_EGRESS, marked, e.buckets.Attrs().Index),
	)
}

func (e *Egress) setOwnFilter(device netlink.Link, parent uint32, program, redirect int) error {
	return e.setFilter(filter{
		ifindex: device.Attrs().Index, parent: parent, handle: firstHandle, priority: 1,
		name: filterName, program: program, redirect: redirect,
	})
}

func (e *Egress) setFilter(f filter) error {
	e.filters = append(e.filters, f)
	return e.shaper.setFilter(f)
}

func (e *Egress) attachClsact(programs Programs) (err error) {
	created, err := e.shaper.ensureClsact(e.Index)
	if err != nil {
		return err
	}
	defer func() {
		if err != nil && created {
			err = errors.Join(err, e.shaper.removeIdleClsact(e.Index))
		}
	}()
	existing, err := e.shaper.listFilters(e.Index, netlink.HANDLE_MIN_EGRESS)
	if err != nil {
		return err
	}
	first := filter{
		ifindex: e.Index, parent: netlink.HANDLE_MIN_EGRESS, name: filterName,
		handle: firstHandle, priority: existing.priority(firstHandle, 1, +1), program: programs.Classify,
	}
	if created || existing.ownsClsact() {
		first.name = clsactOwnerName
	}
	if !e.diverts() {
		if err := e.setFilter(first); err != nil {
			return err
		}
		if stale, ok := existing.find(lastHandle); ok {
			return e.shaper.deleteFilter(stale)
		}
		return nil
	}
	first.redirect = e.buckets.Attrs().Index

	// An IFB device flags each packet to skip the next action that it meets.
	// Left on, the flag would cost the root qdisc's filters an action, and hide
	// the packet from captures at the far end of a veth. The last filter's
	// action exists to be skipped.
	last := first
	last.handle = lastHandle
	last.priority = existing.priority(lastHandle, lastPriority, -1)
	last.program = programs.Returned
	if err := e.setFilter(last); err != nil {
		return err
	}
	return e.setFilter(first)
}

// Conflicts describes other people's filters that may not get along with
// Fairway's on this interface, and packets that the interface keeps from them.
func (e *Egress) Conflicts() ([]string, error) {
	conflicts := e.kindConflicts()
	if e.NeedsTCX || e.atRoot() {
		return conflicts, nil
	}
	list, err := e.shaper.listFilters(e.Index, netlink.HANDLE_MIN_EGRESS)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", e.Name, err)
	}
	for _, other := range slices.Compact(list.others) {
		about := fmt.Sprintf("the egress filter of priority %d (%s)", other.priority, other.kind)
		if other.runsFirst {
			conflicts = append(conflicts, about+" runs first, and Fairway misses the packets that it takes")
		} else if e.buckets != nil && other.mayHaveActions {
			conflicts = append(conflicts, about+" has its actions skipped for shaped packets")
		}
	}
	return conflicts, nil
}

// Verify returns an error that says what has changed if the interface, or
// anything that was set up for it, is no longer as it was left. Setting up a new
// Egress repairs it.
//
// Call it about once a second. It also notes which buckets have traffic, and
// resizes the queues that SetBuckets left as they were for want of any.
func (e *Egress) Verify() error {
	link, err := e.shaper.link(e.Name)
	switch {
	case err != nil:
		return err
	case link.Attrs().Index != e.Index:
		return fmt.Errorf("%s was replaced by another interface", e.Name)
	case link.Attrs().MTU != e.mtu:
		return fmt.Errorf("the MTU of %s changed", e.Name)
	}
	e.Down = link.Attrs().RawFlags&unix.IFF_RUNNING == 0
	if statistics := link.Attrs().Statistics; statistics != nil {
		e.Transmitted = statistics.TxBytes
	}
	if err := e.checkRoot(); err != nil {
		return err
	}
	for _, device := range []netlink.Link{e.buckets, e.relay} {
		if device == nil || e.atRoot() {
			continue
		}
		if now, err := e.shaper.handle.LinkByIndex(device.Attrs().Index); err != nil || !isUp(now) {
			return fmt.Errorf("%s, which holds the buckets of %s, was removed or set down", device.Attrs().Name, e.Name)
		}
	}
	for _, f := range e.filters {
		list, err := e.shaper.listFilters(f.ifindex, f.parent)
		if err != nil {
			return fmt.Errorf("%s: %w", e.Name, err)
		}
		if _, ok := list.find(f.handle); !ok {
			return fmt.Errorf("a filter or qdisc that serves %s was removed", e.Name)
		}
	}
	if e.buckets == nil {
		return nil
	}
	if e.diverts() {
		if err := e.checkShapeable(); err != nil {
			return err
		}
	}
	switch differed, err := e.readClasses(); {
	case err != nil:
		return err
	case differed:
		return fmt.Errorf("a token bucket of %s was changed or removed", e.Name)
	case e.other != e.wantedOther:
		return fmt.Errorf("the class of %s for the packets of no flow was changed or removed", e.Name)
	}
	return e.fitQueues()
}
