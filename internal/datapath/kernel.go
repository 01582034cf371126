package datapath

import (
	"errors"
	"net/netip"
	"time"

	"github.com/fairway-net/fairway/internal/hostnet"
	"github.com/fairway-net/fairway/network"
)

// Direction is the way that packets pass an interface.
type Direction uint8

// The directions.
const (
	Out Direction = iota
	In
)

// Attachment is where packets are counted and shaped.
type Attachment struct {
	// Interface is the kernel's own name for it.
	Interface string
	Direction Direction
}

func (a Attachment) String() string {
	if a.Direction == In {
		return a.Interface + " (incoming)"
	}
	return a.Interface
}

// Errors that a [Kernel] wraps.
var (
	ErrNoInterface = errors.New("no such interface")
	ErrIncoming    = errors.New("only outgoing traffic can be counted and shaped")
)

// Opener takes the exclusive right to change a network namespace, and changes nothing.
// It fails if the process lacks the privileges, or if another holds that right.
type Opener func() (Kernel, error)

// Kernel is one network namespace. Neither it nor its pipelines are safe for concurrent use.
type Kernel interface {
	// Changed reports whether an interface or a route may have changed since the last
	// call. It is called with every sample, so while nothing changes it must not block or allocate.
	Changed() bool
	// Interfaces lists the names of the interfaces that are not Fairway's own.
	Interfaces() ([]string, error)
	// Name gives an interface's own name for any of its alternative ones. A name that
	// no interface has stays as it is.
	Name(name string) string
	// CheckInterface says why packets cannot be counted on an interface, or shaped there if
	// that is asked too. It has no objection to one that does not exist.
	CheckInterface(name string, shape bool) error
	// Describe, Exits and RootLimit are those of [hostnet.Host].
	Describe(name string) (*hostnet.Interface, error)
	Exits(destinations []netip.Prefix) (map[netip.Prefix]hostnet.Exits, error)
	RootLimit(name string) (hostnet.Limit, error)

	// Attach puts a new pipeline in the packets' path, in place of any that this or an
	// earlier process put there. A bucket whose ID stays keeps its queue, and no packet
	// escapes it. After a failure the earlier pipeline may be damaged.
	//
	// It fails with [ErrNoInterface] or [ErrIncoming] before it changes anything.
	Attach(Attachment, Spec) (Pipeline, error)
	// Bursts names a watched bucket of any pipeline as packets begin to wait in it, and not
	// again before they have stopped. It may lose some. It is the same channel until Close.
	Bursts() <-chan BucketID
	// Sweep removes all that any process left, apart from this Kernel's attached
	// pipelines, and names the interfaces that it restored.
	Sweep() (restored []string, err error)
	// Close gives up the right to the namespace. Attached pipelines stay in force.
	Close() error
}

// Pipeline is a classifier on an attachment, with the buckets of the flows that are
// shaped there. Each way to enforce rates is one implementation.
type Pipeline interface {
	// Read fills in the bytes since Attach. It is called with every sample, so it must
	// reuse the lists.
	Read(*Counts) error
	// SetBuckets takes the buckets of the [Spec] with other settings, and does not keep
	// the list. After an error any of them may be in force, until a call succeeds.
	SetBuckets([]Bucket) error
	// SetLinkRate sets what the buckets that have shares may send together.
	SetLinkRate(network.Rate) error
	// Shaping says how the pipeline enforces rates. It does not change.
	Shaping() Shaping
	// Queue is a bucket's as of the last Verify.
	Queue(BucketID) Queue
	// Rate is the rate in force, which may be rounded and is never so low as to cut a
	// flow off. It is 0 if there is no such bucket.
	Rate(BucketID) network.Rate
	// Verify fails, and says what has changed, if the interface or the pipeline is not as
	// it was left. Attaching anew repairs that, unless the error is [ErrNoInterface].
	Verify() (InterfaceState, error)
	// Conflicts describes what other tools have set up that may not get along with it.
	Conflicts() ([]string, error)
	// Detach restores the attachment, unless a later pipeline has taken it over. Then it
	// does a last Read, which no packet can follow. It must be the last call.
	Detach(last *Counts) error
}

// Spec describes a pipeline.
type Spec struct {
	// Flows are tried in order: the first whose match fits takes the packet.
	Flows []network.Flow
	// Exempt matches packets that belong to no flow, whatever Flows say.
	Exempt []network.Match
	// Buckets is empty for a pipeline that only counts.
	Buckets []Bucket
	// ReplaceRoot lets the pipeline take the place of the kernel's default root qdisc.
	ReplaceRoot bool
	// Scheduler is zero unless some of the buckets have shares.
	Scheduler Scheduler
}

// Scheduler describes the link that buckets with shares divide among them.
type Scheduler struct {
	// Capacity sizes packets and bursts, and Rate holds until the first SetLinkRate.
	Capacity, Rate network.Rate
	// Required rules out a way of shaping that cannot borrow.
	Required bool
}

// Shaping is how a pipeline enforces rates.
type Shaping struct {
	// Mode is empty for a pipeline that only counts.
	Mode Mode
	// Reason says why the mode is [ViaIFB] in spite of [Spec.ReplaceRoot], in words that can follow "because".
	Reason string
	// Borrows says that shares are in force. Otherwise each bucket has only its rate.
	Borrows bool
}

// Mode is a way to enforce rates, as statuses name it.
type Mode string

// The modes.
const (
	// ViaIFB diverts shaped packets to HTB classes on an IFB device.
	ViaIFB Mode = "ifb"
	// RootHTB has those classes in the interface's own root qdisc.
	RootHTB Mode = "htb"
	// DepartureTimes stamps packets, which wait in an fq qdisc on each transmit queue.
	DepartureTimes Mode = "fq"
)

// Queue is the state of a bucket's queue, or of a qdisc's.
type Queue struct {
	Bytes uint64
	// Dropped is a running total of packets, since Attach.
	Dropped uint64
}

// BucketID tells a node's buckets apart. The first is 1.
type BucketID = uint16

// Bucket is the token bucket of one flow.
type Bucket struct {
	ID BucketID
	// Flow is a position in [Spec.Flows].
	Flow int
	Setting
}

// Setting is what a bucket should be.
type Setting struct {
	// Rate is the most that it sends.
	Rate network.Rate
	// RoundTrip sizes the queue. It is 0 if unknown.
	RoundTrip time.Duration
	// QueueTime, if not 0, sizes the queue in its place.
	QueueTime time.Duration
	// Share is zero for a bucket that stands alone. Whether it is changes only with an Attach.
	Share Share
	// Watched asks for word of its bursts.
	Watched bool
}

// Share is a bucket's part of a scheduler's link.
type Share struct {
	// Guarantee is what it sends without borrowing, and Usual the rate for which to size its queue.
	Guarantee, Usual network.Rate
	// Quantum is how many full frames it may borrow in its turn.
	Quantum float64
	// Paced shortens its bursts.
	Paced bool
}

// Counts are bytes. The lists follow [Spec.Flows].
type Counts struct {
	// Offered came to the flow's bucket, Sent left it, and Waited is the part of Sent that
	// was held back. For a flow without a bucket, Sent equals Offered.
	Offered, Sent, Waited []uint64
	Unmatched             uint64
}

// InterfaceState is what an interface says of itself.
type InterfaceState struct {
	// Down says that it is set down or has no carrier.
	Down bool
	// Bytes is its own running total in the pipeline's direction.
	Bytes uint64
	// Root is the queue of its root qdisc, without what is in Fairway's buckets.
	Root Queue
}
