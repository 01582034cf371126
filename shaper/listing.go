package shaper

import (
	"fmt"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// listRequest asks for the classes of a qdisc, or of all if the handle is 0.
func (e *Egress) listRequest(handle uint32) request {
	return request{messageType: unix.RTM_GETTCLASS, header: e.header(handle, 0)}
}

// list repeats a listing until no change interrupts it, and calls begin before each try.
func (e *Egress) list(r request, begin func(), visit func(*nl.TcMsg, []byte)) error {
	_, err := retryInterrupted(func() (struct{}, error) {
		begin()
		return struct{}{}, e.shaper.conn.dump(r, visit)
	})
	return err
}

// listing is what the kernel has under the HTB qdisc.
type listing struct {
	classes classes
	link    classParameters
	other   otherClass
	strays  []uint16
	// roundRobins has a bit for each place in the pool that is taken.
	roundRobins uint64
}

// readClasses brings e.classes into line with the kernel, and reports whether
// they differed.
func (e *Egress) readClasses() (differed bool, err error) {
	r := e.listRequest(bucketsHandle)
	if e.fairQueues != absent {
		r.header.Parent = 0 // The TBFs' classes too, which name what is under them.
	}
	found := listing{classes: e.scratchClasses}
	err = e.list(r, func() {
		clear(found.classes)
		found = listing{classes: found.classes}
	}, func(header *nl.TcMsg, attributes []byte) { e.noteClass(&found, header, attributes) })
	if err != nil {
		return false, fmt.Errorf("listing the token buckets of %s: %w", e.Name, err)
	}
	found.classes.grow(len(e.classes) - 1)
	e.classes.grow(len(found.classes) - 1)
	differed = found.link != e.link.class || len(found.strays) != len(e.strays) || !slices.Equal(found.classes, e.classes)
	e.classes, e.scratchClasses = found.classes, e.classes
	e.link.class, e.strays, e.roundRobins.taken = found.link, found.strays, found.roundRobins
	e.other = found.other
	err = e.followQueues()
	e.ageHistories()
	return differed, err
}

func (e *Egress) noteClass(found *listing, header *nl.TcMsg, attributes []byte) {
	major, minor, below := uint16(header.Handle>>16), uint16(header.Handle), uint16(header.Info>>16)
	if handle(major) != bucketsHandle {
		if id := e.numbers.tbf(major); major <= maxBucketID && below == e.numbers.fqCodel(id) {
			found.classes.grow(int(id))
			found.classes[id].fair = true
		}
		return
	}
	place, hasRoundRobin := roundRobinPlace(below)
	if hasRoundRobin {
		found.roundRobins |= 1 << place
		e.roundRobins.buckets[place] = e.numbers.bucketOfClass(minor)
	}
	switch id := e.numbers.bucketOfClass(minor); {
	case minor == linkID:
		found.link = parseClass(header, attributes)
	case minor == otherID && e.atRoot():
		found.other = otherClass{parseClass(header, attributes), below != 0}
	case id != 0:
		found.classes.grow(int(id))
		c := &found.classes[id]
		c.classParameters = parseClass(header, attributes)
		e.history(id).latest = parseStatistics(attributes)
		if below == e.numbers.tbf(id) || hasRoundRobin {
			c.tbf, c.queue = below, e.classes.get(id).queue
		}
	case e.strayBucket(minor) != 0:
		found.strays = append(found.strays, minor)
	}
}

func (e *Egress) readStatistics() error {
	err := e.list(e.listRequest(bucketsHandle), func() {}, func(header *nl.TcMsg, attributes []byte) {
		if id := e.numbers.bucketOfClass(uint16(header.Handle)); id != 0 {
			e.history(id).latest = parseStatistics(attributes)
		}
	})
	if err != nil {
		return fmt.Errorf("listing the queues: %w", err)
	}
	return nil
}
