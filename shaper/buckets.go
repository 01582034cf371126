package shaper

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/network"
)

const maxBucketID = 0x7fff

// Bucket is the desired state of one token bucket.
type Bucket struct {
	// ID is from 1 to 32767.
	ID   uint16
	Rate network.Rate
	// RoundTrip is that of the flow's packets, if known. It sizes the queue.
	RoundTrip time.Duration
}

// class is what the kernel holds for a bucket. The zero value is no bucket.
type class struct {
	rate byteRate
	// queue is zero if unknown.
	queue queue
	// fair says that the queue is fq_codel.
	fair   bool
	wanted bool
}

// classes is indexed by bucket ID.
type classes []class

// grow makes room for an ID.
func (c *classes) grow(id int) {
	*c = append(*c, make(classes, max(id+1-len(*c), 0))...)
}

func (c classes) get(id uint16) class {
	if int(id) < len(c) {
		return c[id]
	}
	return class{}
}

// queue has the sizes, in bytes, of a bucket's queue and of its largest packet.
type queue struct {
	limit, largest uint32
	// target is fq_codel's, and zero for a FIFO.
	target time.Duration
}

// near reports whether q will do in place of wanted: it need not follow every
// small change.
func (q queue) near(wanted queue) bool {
	return near(q.limit, wanted.limit) && near(q.largest, wanted.largest) && near(q.target, wanted.target)
}

func near[T uint32 | time.Duration](a, b T) bool { return a <= b+b/8 && b <= a+a/8 }

// SetBuckets makes the interface's buckets exactly those given. It writes only
// what has changed, and raises a rate below [MinRate] to that. It needs Prepare.
func (e *Egress) SetBuckets(buckets []Bucket) error { return e.write(buckets, true) }

// AddBuckets is SetBuckets without removing any, for as long as an earlier
// classifier may still send packets to the others.
func (e *Egress) AddBuckets(buckets []Bucket) error { return e.write(buckets, false) }

func (e *Egress) write(buckets []Bucket, prune bool) error {
	if e.buckets == nil {
		return fmt.Errorf("%s is not prepared for shaping", e.Name)
	}
	for _, b := range buckets {
		if b.ID == 0 || b.ID > maxBucketID {
			return fmt.Errorf("bucket ID %d is not from 1 to %d", b.ID, maxBucketID)
		}
	}
	var err error
	for _, b := range buckets {
		if err = e.writeBucket(b); err != nil {
			break
		}
	}
	for id := range e.classes {
		c := &e.classes[id]
		if prune && err == nil && c.rate != 0 && !c.wanted {
			*c = class{}
			e.shaper.conn.add(request{messageType: unix.RTM_DELTCLASS, header: e.classHeader(uint16(id))})
		}
		c.wanted = false
	}
	if err = cmp.Or(err, e.shaper.conn.flush()); err == nil {
		return nil
	}
	// Some requests took effect and some did not.
	_, readErr := e.readClasses()
	for id := range e.classes {
		e.classes[id].queue = queue{}
	}
	err = needsModule(err, "sch_tbf", "CONFIG_NET_SCH_TBF")
	return errors.Join(fmt.Errorf("setting the token buckets of %s: %w", e.Name, err), readErr)
}

// writeBucket queues the requests that bring one bucket up to date.
func (e *Egress) writeBucket(b Bucket) error {
	e.classes.grow(int(b.ID))
	conn := e.shaper.conn
	c := &e.classes[b.ID]
	c.wanted = true
	if rate := toByteRate(b.Rate); c.rate != rate {
		c.rate = rate
		conn.add(e.classRequest(b.ID, rate))
	}
	frame := frameSize(e.mtu)
	q := queue{limit: queueLimit(c.rate, frame, b.RoundTrip), largest: largestPacket(c.rate, frame)}
	fair := e.wantsFair(b.ID, *c)
	if fair {
		q.target = codelTarget(c.rate, q.limit)
	} else if c.fair {
		// Only a new TBF comes with a FIFO.
		conn.add(request{messageType: unix.RTM_DELQDISC, header: e.queueHeader(b.ID)})
	}
	if fair == c.fair && c.queue.near(q) {
		return nil
	}
	conn.add(e.queueRequest(b.ID, q))
	if fair {
		if err := e.setFairQueue(e.fairRequest(b.ID, q, c.fair)); err != nil {
			return err
		}
		if e.fairQueues == absent {
			q.target, fair = 0, false
		}
	}
	c.queue, c.fair = q, fair
	return nil
}

// Rate is a bucket's rate in the kernel, or 0 if there is no such bucket.
func (e *Egress) Rate(id uint16) network.Rate { return e.classes.get(id).rate.rate() }

// readClasses brings e.classes into line with the kernel, and reports whether
// they differed.
func (e *Egress) readClasses() (differed bool, err error) {
	list := request{messageType: unix.RTM_GETTCLASS, header: nl.TcMsg{Ifindex: e.classHeader(0).Ifindex, Parent: bucketsHandle}}
	if e.fairQueues != absent {
		list.header.Parent = 0 // The TBFs' classes too, which name what is under them.
	}
	found := &e.scratchClasses
	_, err = retryInterrupted(func() (struct{}, error) {
		clear(*found)
		return struct{}{}, e.shaper.conn.dump(list, func(header *nl.TcMsg, attributes []byte) {
			if id := uint16(header.Handle >> 16); id <= maxBucketID && header.Info == fairHandle(id) {
				found.grow(int(id))
				(*found)[id].fair = true
				return
			}
			options := attribute(attributes, nl.TCA_OPTIONS)
			parameters := attribute(options, nl.TCA_HTB_PARMS)
			if header.Handle&^0xffff != bucketsHandle || len(parameters) < nl.SizeofTcHtbCopt {
				return
			}
			id := uint16(header.Handle)
			found.grow(int(id))
			c := &(*found)[id]
			c.rate = byteRate(nl.DeserializeTcHtbCopt(parameters).Rate.Rate)
			if rate64 := attribute(options, nl.TCA_HTB_RATE64); len(rate64) == 8 {
				c.rate = byteRate(binary.NativeEndian.Uint64(rate64))
			}
			if hasQueue := header.Info == queueHandle(id); hasQueue {
				c.queue = e.classes.get(id).queue
			}
		})
	})
	if err != nil {
		return false, fmt.Errorf("listing the token buckets of %s: %w", e.Name, err)
	}
	found.grow(len(e.classes) - 1)
	e.classes.grow(len(*found) - 1)
	e.classes, e.scratchClasses = e.scratchClasses, e.classes
	return !slices.Equal(e.classes, e.scratchClasses), nil
}
