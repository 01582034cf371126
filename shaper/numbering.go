package shaper

import (
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// bucketsHandle is the HTB qdisc's handle. The eBPF programs know it too.
	bucketsHandle = 0xfa17 << 16
	// linkID is the class under which the buckets with shares are leaves.
	linkID = 0xffff
	// lastApartID leaves the class before the link's to traffic of no flow.
	lastApartID = maxBucketID - 1
)

// numbering gives the kernel's numbers for a bucket's class and qdiscs.
//
// The first release knows only classes without a parent, numbered by bucket. When it takes a
// device over it adds those, and then deletes every other class from the lowest number up, and
// fails if one has children. So under a link all classes and qdiscs can have numbers apart
// from its own, with the link's class last.
type numbering struct {
	apart bool
	// highHandles numbers only the qdiscs that way. On a user's interface the low handles must
	// stay free, or the kernel refuses `tc qdisc replace ... root handle 1:`.
	highHandles bool
}

func (n numbering) lastID() uint16 {
	if n.apart {
		return lastApartID
	}
	return maxBucketID
}

// class is the minor number of a bucket's class.
func (n numbering) class(id uint16) uint16 {
	if n.apart && id != linkID {
		return maxBucketID + id
	}
	return id
}

// bucketOfClass gives 0 for a class that is no bucket's.
func (n numbering) bucketOfClass(minor uint16) uint16 {
	if id := minor - n.class(0); id <= n.lastID() {
		return id
	}
	return 0
}

// tbf is the major number of a bucket's TBF, and also gives the bucket of such a number.
func (n numbering) tbf(id uint16) uint16 {
	if n.apart || n.highHandles {
		return maxBucketID + 1 - id
	}
	return id
}

// fqCodel is the major number of a bucket's fq_codel, above those of the TBFs. Apart, it is
// not the one that the other numbering has under the same TBF, which would look like a bucket.
func (n numbering) fqCodel(id uint16) uint16 {
	if n.apart || n.highHandles {
		return 2*maxBucketID - 1 - id
	}
	return maxBucketID + id
}

func handle(major uint16) uint32 { return uint32(major) << 16 }

func (e *Egress) header(parent, own uint32) nl.TcMsg {
	return nl.TcMsg{Ifindex: int32(e.buckets.Attrs().Index), Parent: parent, Handle: own}
}

func (e *Egress) classHeader(id uint16) nl.TcMsg {
	return e.header(bucketsHandle, bucketsHandle|uint32(e.numbers.class(id)))
}

// queueHeader is that of a bucket's TBF.
func (e *Egress) queueHeader(id uint16) nl.TcMsg {
	return e.header(e.classHeader(id).Handle, handle(e.classes[id].tbf))
}

// strayBucket gives the bucket that a class is in the other numbering, or 0.
func (e *Egress) strayBucket(minor uint16) uint16 {
	return numbering{apart: !e.numbers.apart}.bucketOfClass(minor)
}

// straysAreInTheWay reports whether the qdiscs of the two numberings, which count towards
// each other, may meet.
func (e *Egress) straysAreInTheWay() bool {
	return len(e.strays) > 0 && len(e.classes)+int(e.strayBucket(slices.Max(e.strays))) >= lastApartID
}

func (e *Egress) removeStrays() {
	for _, minor := range e.strays {
		e.shaper.conn.add(request{messageType: unix.RTM_DELTCLASS, header: e.header(bucketsHandle, bucketsHandle|uint32(minor))})
	}
	e.strays = nil
}
