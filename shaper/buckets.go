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

	"github.com/fairway-net/fairway/internal/rtnetlink"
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

// bucketState is what an Egress knows of its buckets.
type bucketState struct {
	// scratchClasses takes the next listing of the classes.
	classes, scratchClasses classes
	// histories is indexed by bucket ID.
	histories []history
	// verifiedAt has the times of the last two listings of the classes, the earlier first.
	verifiedAt [2]time.Time
	fairQueues support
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

// SetBuckets makes the interface's buckets exactly those given. It writes only
// what has changed, and raises a rate below [MinRate] to that. It needs Prepare.
//
// A slow bucket that is raised a lot while it overflows loses its queued packets,
// so that it sends again at once.
func (e *Egress) SetBuckets(buckets []Bucket) error { return e.write(buckets, true) }

// AddBuckets is SetBuckets without removing any, for as long as an earlier
// classifier may still send packets to the others.
func (e *Egress) AddBuckets(buckets []Bucket) error { return e.write(buckets, false) }

func (e *Egress) write(buckets []Bucket, prune bool) error {
	if e.buckets == nil {
		return fmt.Errorf("%s is not prepared for shaping", e.Name)
	}
	changes := 0
	for _, b := range buckets {
		if b.ID == 0 || b.ID > maxBucketID {
			return fmt.Errorf("bucket ID %d is not from 1 to %d", b.ID, maxBucketID)
		}
		if e.differs(b) {
			changes++
		}
	}
	err := e.clearTheWay(buckets)
	for i := 0; err == nil && i < len(buckets); i++ {
		err = e.writeBucket(buckets[i], changes > manyChanges)
	}
	for id := range e.classes {
		c := &e.classes[id]
		if prune && err == nil && c.rate != 0 && !c.wanted {
			*c, *e.history(uint16(id)) = class{}, history{}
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

func (e *Egress) differs(b Bucket) bool {
	c := e.classes.get(b.ID)
	return c.rate != toByteRate(b.Rate) || c.queue == (queue{}) || e.history(b.ID).roundTrip != b.RoundTrip
}

// writeBucket queues the requests that bring one bucket up to date. Of its class and
// its queue, the one that falls goes first, so that no large packet meets a low rate.
func (e *Egress) writeBucket(b Bucket, amongMany bool) (err error) {
	e.classes.grow(int(b.ID))
	c, rate := &e.classes[b.ID], toByteRate(b.Rate)
	c.wanted = true
	if !e.differs(b) {
		return nil
	}
	e.history(b.ID).roundTrip = b.RoundTrip
	writeRate := func() {
		c.rate = rate
		e.shaper.conn.add(e.classRequest(b.ID, rate, burst(rate, frameSize(e.mtu))))
	}
	if rate > c.rate {
		writeRate()
	}
	if !amongMany || !e.canStay(b.ID, rate, b.RoundTrip) {
		err = e.writeQueue(b.ID, rate, b.RoundTrip)
	}
	if rate < c.rate {
		writeRate()
	}
	return err
}

// Rate is a bucket's rate in the kernel, or 0 if there is no such bucket.
func (e *Egress) Rate(id uint16) network.Rate { return e.classes.get(id).rate.rate() }

// readClasses brings e.classes into line with the kernel, and reports whether
// they differed.
func (e *Egress) readClasses() (differed bool, err error) {
	list := e.listRequest(bucketsHandle)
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
			options := rtnetlink.Attribute(attributes, nl.TCA_OPTIONS)
			parameters := rtnetlink.Attribute(options, nl.TCA_HTB_PARMS)
			if header.Handle&^0xffff != bucketsHandle || len(parameters) < nl.SizeofTcHtbCopt {
				return
			}
			id := uint16(header.Handle)
			found.grow(int(id))
			c := &(*found)[id]
			c.rate = byteRate(nl.DeserializeTcHtbCopt(parameters).Rate.Rate)
			if rate64 := rtnetlink.Attribute(options, nl.TCA_HTB_RATE64); len(rate64) == 8 {
				c.rate = byteRate(binary.NativeEndian.Uint64(rate64))
			}
			e.history(id).latest = parseStatistics(attributes)
			if hasQueue := header.Info == queueHandle(id); hasQueue {
				c.queue = e.classes.get(id).queue
			}
		})
	})
	if err != nil {
		return false, fmt.Errorf("listing the token buckets of %s: %w", e.Name, err)
	}
	e.ageHistories()
	found.grow(len(e.classes) - 1)
	e.classes.grow(len(*found) - 1)
	e.classes, e.scratchClasses = e.scratchClasses, e.classes
	return !slices.Equal(e.classes, e.scratchClasses), nil
}
