package hostnet

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

const (
	// ownHTB is the handle of package shaper's HTB qdisc.
	ownHTB = 0xfa17 << 16
	// ownMQ is that of its mq qdisc.
	ownMQ = 0xfa18 << 16

	// From linux/gen_stats.h.
	queueStatistics            = 3
	backlogOffset, dropsOffset = 4, 8

	// restPerQdisc passes before the next listing for each qdisc in the last, which took
	// about 2 µs. So the listings take 0.2% of a core at most.
	restPerQdisc = time.Millisecond
	// worthAbandoning is about what the first part of a listing holds. If there is no more,
	// it costs less to read its end than to open another socket.
	worthAbandoning = 12
	// forgetRootAfter is many times the interval at which an agent asks.
	forgetRootAfter = 10 * time.Second
)

// Root is an interface's root qdisc. It is zero for one that has had none since it was last down.
type Root struct {
	Kind string
	// Handle is 0 if the kernel chose the qdisc.
	Handle uint32
	// PerQueue is the kind under the kernel's mq, and otherwise the same as Kind.
	PerQueue string
	// Bytes are queued, and Dropped is a running total of packets. For Fairway's HTB they
	// are those of the traffic that has no bucket.
	Bytes, Dropped uint32
	// LostOtherQueue says that Fairway's HTB should have a class and a qdisc for that traffic, and does not.
	LostOtherQueue bool
}

// IsOwnHTB reports whether it holds Fairway's buckets.
func (r Root) IsOwnHTB() bool { return r.Kind == "htb" && r.Handle == ownHTB }

// IsOwnMQ reports whether it holds packets until Fairway's departure times.
func (r Root) IsOwnMQ() bool { return r.Kind == "mq" && r.Handle == ownMQ }

// rootTracker follows the root qdiscs that it is asked about. The kernel cannot list those
// of one interface, and answers a request for one qdisc to all who listen for changes. So it
// reads the listing of all as far as it must, which is seldom as far as Fairway's thousands.
type rootTracker struct {
	followed map[uint32]*followedRoot
	dueAt    time.Time
}

type followedRoot struct {
	Root
	askedAt time.Time
	// next is being filled by a listing. It is complete once it has all that Root needs.
	next     Root
	complete bool
	// defaultClass is that of Fairway's HTB, if it has one.
	defaultClass uint32
}

// Root may give an earlier answer again: for a millisecond for each qdisc that the kernel
// lists before the last of the interfaces that are asked about.
func (h *Host) Root(index int) (Root, error) {
	now := time.Now()
	if r := h.roots.followed[uint32(index)]; r != nil && now.Before(h.roots.dueAt) {
		r.askedAt = now
		return r.Root, nil
	}
	return h.ReadRoot(index)
}

// ReadRoot is Root as of now.
func (h *Host) ReadRoot(index int) (Root, error) {
	t, now := &h.roots, time.Now()
	if t.followed == nil {
		t.followed = map[uint32]*followedRoot{}
	}
	maps.DeleteFunc(t.followed, func(_ uint32, r *followedRoot) bool { return now.Sub(r.askedAt) > forgetRootAfter })
	r := &followedRoot{askedAt: now}
	t.followed[uint32(index)] = r
	err := t.list(h.requests)
	for attempt := 1; attempt < listAttempts && errors.Is(err, rtnetlink.ErrInterrupted); attempt++ {
		err = t.list(h.requests)
	}
	if err != nil {
		delete(t.followed, uint32(index))
		return Root{}, fmt.Errorf("listing qdiscs: %w", err)
	}
	return r.Root, nil
}

func (t *rootTracker) list(socket *rtnetlink.Socket) error {
	for _, r := range t.followed {
		r.next, r.complete, r.defaultClass = Root{}, false, 0
	}
	listed, missing := 0, len(t.followed)
	err := socket.Send(unix.RTM_GETQDISC, unix.NLM_F_DUMP, make([]byte, sizeofTcMsg))
	for done := false; err == nil && !done; {
		done, err = socket.Receive(func(m rtnetlink.Message) {
			listed++
			if r := t.followed[rtnetlink.Uint32(m.Data, 4)]; r != nil && !r.complete && len(m.Data) >= sizeofTcMsg {
				r.take(m.Data[:sizeofTcMsg], m.Data[sizeofTcMsg:])
				if r.complete {
					missing--
				}
			}
		})
		done = done || missing == 0 && listed >= worthAbandoning && socket.Abandon()
	}
	if err != nil {
		return err
	}
	for _, r := range t.followed {
		r.Root = r.next
		r.LostOtherQueue = r.defaultClass != 0 && !r.complete
	}
	t.dueAt = time.Now().Add(time.Duration(listed) * restPerQdisc)
	return nil
}

// take reads one of the interface's qdiscs. Its root comes first.
func (r *followedRoot) take(header, attributes []byte) {
	kind := func() string { return unix.ByteSliceToString(rtnetlink.Attribute(attributes, unix.TCA_KIND)) }
	takeQueue := func() {
		queue := rtnetlink.Attribute(rtnetlink.Attribute(attributes, unix.TCA_STATS2), queueStatistics)
		r.next.Bytes = rtnetlink.Backlog(rtnetlink.Uint32(queue, 0), rtnetlink.Uint32(queue, backlogOffset))
		r.next.Dropped = rtnetlink.Uint32(queue, dropsOffset)
	}
	switch parent := rtnetlink.Uint32(header, 12); {
	case parent == parentRoot:
		r.next = Root{Kind: kind(), PerQueue: kind(), Handle: rtnetlink.Uint32(header, 8)}
		if !r.next.IsOwnHTB() {
			takeQueue()
			r.complete = r.next.Kind != "mq" || r.next.Handle != 0
			return
		}
		options := rtnetlink.Attribute(attributes, unix.TCA_OPTIONS)
		r.defaultClass = rtnetlink.Uint32(rtnetlink.Attribute(options, htbInit), defaultClassOffset)
		r.complete = r.defaultClass == 0
	case r.next.Kind == "mq" && parent>>16 == 0:
		r.next.PerQueue, r.complete = kind(), true
	case r.defaultClass != 0 && parent == ownHTB|r.defaultClass:
		takeQueue()
		r.complete = true
	}
}
