package shaper

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/network"
)

const maxBucketID = 0x7fff

// Bucket is the desired state of one token bucket.
type Bucket struct {
	// ID is from 1 to 32767.
	ID uint16
	// Rate is the most that it sends.
	Rate network.Rate
	// RoundTrip is that of the flow's packets, if known. It sizes the queue.
	RoundTrip time.Duration
	// QueueTime, if not 0, sizes the queue in its place.
	QueueTime time.Duration
	// Local lengthens a queue without a QueueTime, so that this host's sockets block before it
	// is full. That takes [Egress.PrepareRoot].
	Local bool
	// Share is zero for a bucket that stands alone. Any other needs [Egress.SetLink].
	Share Share
}

func (b Bucket) borrows() bool { return b.Share != Share{} }

// usualRate is the rate for which the queue is sized.
func (b Bucket) usualRate() byteRate {
	if b.borrows() {
		return min(max(toByteRate(b.Share.Usual), toByteRate(b.Share.Guarantee)), toByteRate(b.Rate))
	}
	return toByteRate(b.Rate)
}

// bucketState is what an Egress knows of its buckets.
type bucketState struct {
	// queuesDue says that the qdiscs should be listed, once queuesCredit covers all the buckets.
	queuesDue    bool
	queuesCredit int
	// scratchClasses takes the next listing of the classes.
	classes, scratchClasses classes
	link                    scheduler
	numbers                 numbering
	// other is as of the last listing. Both are zero unless a root qdisc has that class.
	other, wantedOther otherClass
	// strays are the minor numbers of classes that are numbered the other way.
	strays []uint16
	// count is that of the buckets last given.
	count int
	// histories is indexed by bucket ID.
	histories []history
	// changed is reused for each write. It has positions in the list of buckets.
	changed []int
	// verifiedAt has the times of the last two listings of the classes, the earlier first.
	verifiedAt [2]time.Time
	fairQueues support
	// programs is nil until UseQueuePrograms.
	programs    *QueuePrograms
	roundRobins roundRobins
}

// class is what the kernel holds for a bucket. The zero value is no bucket.
type class struct {
	classParameters
	// tbf is the major number of its TBF, or 0 if it has none.
	tbf uint16
	// queue is zero if unknown.
	queue queue
	// fair says that the queue is fq_codel.
	fair   bool
	wanted bool
}

func (c class) exists() bool { return c.ceil != 0 }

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
// so that it sends again at once. So does one that gains or loses its share.
func (e *Egress) SetBuckets(buckets []Bucket) error { return e.write(buckets, true) }

// AddBuckets is SetBuckets without removing any, for as long as an earlier
// classifier may still send packets to the others.
func (e *Egress) AddBuckets(buckets []Bucket) error { return e.write(buckets, false) }

func (e *Egress) write(buckets []Bucket, prune bool) error {
	if e.buckets == nil {
		return fmt.Errorf("%s is not prepared for shaping", e.Name)
	}
	borrowing, err := e.checkBuckets(buckets)
	if err = cmp.Or(err, e.checkRoot()); err != nil {
		return err
	}
	e.markWanted(buckets)
	err = e.clearTheWay(buckets)
	if e.straysAreInTheWay() {
		e.removeStrays()
	}
	if borrowing && err == nil {
		e.writeLink()
	}
	for i := 0; err == nil && i < len(e.changed); i++ {
		err = e.writeBucket(buckets[e.changed[i]], len(e.changed) > manyChanges)
	}
	for id := range e.classes {
		if c := &e.classes[id]; prune && err == nil && c.exists() && !c.wanted {
			e.deleteClass(uint16(id))
			*e.history(uint16(id)) = history{}
		}
		e.classes[id].wanted = false
	}
	if prune && err == nil {
		e.removeStrays()
		if !borrowing {
			e.removeLink()
		}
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

// checkBuckets reports whether any of them has a share.
func (e *Egress) checkBuckets(buckets []Bucket) (borrowing bool, err error) {
	for i := range buckets {
		b := &buckets[i]
		if b.ID == 0 || b.ID > e.numbers.lastID() {
			return false, fmt.Errorf("bucket ID %d is not from 1 to %d", b.ID, e.numbers.lastID())
		}
		borrowing = borrowing || b.borrows()
	}
	if borrowing && e.link.capacity == 0 {
		return false, fmt.Errorf("a bucket of %s has a share, but there is no link to divide", e.Name)
	}
	return borrowing, nil
}

// markWanted also lists in e.changed the buckets that are not as they were last written.
func (e *Egress) markWanted(buckets []Bucket) {
	e.changed, e.count = e.changed[:0], len(buckets)
	for i, b := range buckets {
		e.classes.grow(int(b.ID))
		c := &e.classes[b.ID]
		c.wanted = true
		if c.queue == (queue{}) || e.history(b.ID).bucket != b {
			e.changed = append(e.changed, i)
		}
	}
}

// writeBucket queues the requests that bring one bucket up to date. Of its class and
// its queue, the one that falls goes first, so that no large packet meets a low rate.
func (e *Egress) writeBucket(b Bucket, amongMany bool) (err error) {
	c, wanted := &e.classes[b.ID], e.classFor(b)
	e.history(b.ID).bucket = b
	if c.exists() && c.parent != wanted.parent {
		e.deleteClass(b.ID) // A class cannot change its parent.
	}
	if wanted.ceil > c.ceil {
		e.writeClass(b.ID, wanted)
	}
	if !e.canStay(b, amongMany) {
		err = e.writeQueue(b)
	}
	e.writeClass(b.ID, wanted)
	return err
}

func (e *Egress) writeClass(id uint16, wanted classParameters) {
	if c := &e.classes[id]; c.classParameters != wanted {
		c.classParameters = wanted
		e.shaper.conn.add(classRequest(e.classHeader(id), wanted))
	}
}

// deleteClass removes a bucket with its queue. Its packets pass unshaped until it has a
// class again, so the next request goes in the same batch.
func (e *Egress) deleteClass(id uint16) {
	conn := e.shaper.conn
	if conn.pending >= batchSize-1 {
		conn.failed = conn.flush()
	}
	conn.add(request{messageType: unix.RTM_DELTCLASS, header: e.classHeader(id)})
	e.forgetQueue(id)
	e.classes[id] = class{wanted: e.classes[id].wanted}
	h := e.history(id)
	*h = history{bucket: h.bucket, queued: h.queued, dropped: dropCount{total: h.dropped.total}, forgivenUntil: h.forgivenUntil}
}

// Rate is the most that the kernel lets a bucket send, or 0 if there is no such bucket.
func (e *Egress) Rate(id uint16) network.Rate { return e.classes.get(id).ceil.rate() }
