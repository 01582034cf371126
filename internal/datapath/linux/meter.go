package linux

import (
	"time"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

const (
	// Up to fewClasses are listed for every reading. More rest for restPerClass each, which
	// is a hundred times what their listing takes.
	fewClasses   = 64
	restPerClass = 100 * time.Microsecond
	// savedTime is the tokens that a bucket saves up while it has nothing to send.
	savedTime = 10 * time.Millisecond
	// One listing could miss a packet that is just entering or leaving its queue.
	listingsPerPacket = 2
)

// classMeter counts what leaves the classes of a root qdisc, after which there is no hook.
//
// It goes by the classes' statistics. The kernel gives those only for all classes at once,
// so it does not ask while no bucket has packets, and with many classes not for every
// reading. Between two listings it estimates that each bucket sends what it was offered, as
// far as its rates allow. The next listing makes up the difference.
type classMeter struct {
	list     func(visit func(id uint16, t shaper.Traffic)) error
	classes  []meteredClass
	linkRate network.Rate
	// positions is by bucket ID, and has the place in classes, plus one.
	positions []int32
	// active is reused for each reading. It has the classes that may have had packets since the last listing.
	active           []*meteredClass
	readAt, listedAt time.Time
	// ended says that the totals are final.
	ended bool
}

type meteredClass struct {
	flow int
	// rate is the most that it sends. guarantee is 0 unless it has a share.
	rate, guarantee network.Rate
	// offered is the classifier's total at the last reading, and listed the class at the last listing.
	offered uint64
	listed  shaper.Traffic
	// listingsDue counts down from its last packet.
	listingsDue uint8
	// Between listings, queued is the estimate of its queue, wanted what it would send of that
	// with the link to itself, and spent how much of its saved tokens it has used.
	queued, wanted, spent uint64
	// ahead is what has been reported beyond the class's count at the last listing. Of that,
	// excess was too much by then, and is kept back from later estimates.
	ahead, excess uint64
	// sent and waited are the totals that are reported.
	sent, waited uint64
}

func newClassMeter(list func(func(uint16, shaper.Traffic)) error, spec datapath.Spec) classMeter {
	m := classMeter{list: list, classes: make([]meteredClass, len(spec.Buckets)), linkRate: spec.Scheduler.Rate}
	for i, b := range spec.Buckets {
		m.positions = append(m.positions, make([]int32, max(int(b.ID)+1-len(m.positions), 0))...)
		m.positions[b.ID], m.classes[i].flow = int32(i+1), b.Flow
	}
	m.setRates(spec.Buckets)
	return m
}

// class is nil for a bucket of another pipeline.
func (m *classMeter) class(id datapath.BucketID) *meteredClass {
	if int(id) >= len(m.positions) || m.positions[id] == 0 {
		return nil
	}
	return &m.classes[m.positions[id]-1]
}

func (m *classMeter) setRates(buckets []datapath.Bucket) {
	for i := range buckets {
		b := &buckets[i]
		if c := m.class(b.ID); c != nil {
			c.rate, c.guarantee = max(b.Rate, shaper.MinRate), 0
			if b.Share != (datapath.Share{}) {
				c.guarantee = max(b.Share.Guarantee, shaper.MinRate)
			}
		}
	}
}

// begin leaves out what adopted classes have sent.
func (m *classMeter) begin(now time.Time) error {
	m.readAt, m.listedAt = now, now
	return m.list(func(id uint16, t shaper.Traffic) {
		if c := m.class(id); c != nil {
			c.listed, c.queued = t, t.Queued
		}
	})
}

// end takes the last listing. The classes may well be gone.
func (m *classMeter) end() {
	if !m.ended {
		_ = m.list(m.take)
	}
	m.ended = true
}

// read takes Offered from counts, and fills in Sent and Waited for the flows that have buckets.
func (m *classMeter) read(counts *datapath.Counts, now time.Time) (err error) {
	m.active = m.active[:0]
	for i := range m.classes {
		c := &m.classes[i]
		if offered := counts.Offered[c.flow]; offered != c.offered {
			c.queued, c.offered, c.listingsDue = c.queued+offered-c.offered, offered, listingsPerPacket
		}
		if c.listingsDue > 0 || c.listed.Queued > 0 {
			m.active = append(m.active, c)
		}
	}
	switch {
	case m.ended || len(m.active) == 0:
	case len(m.classes) <= fewClasses || now.Sub(m.listedAt) >= time.Duration(len(m.classes))*restPerClass:
		err, m.listedAt = m.list(m.take), now
	default:
		m.estimate(now.Sub(m.readAt))
	}
	m.readAt = now
	for i := range m.classes {
		c := &m.classes[i]
		counts.Sent[c.flow], counts.Waited[c.flow] = c.sent, c.waited
	}
	return err
}

func (m *classMeter) take(id uint16, t shaper.Traffic) {
	c := m.class(id)
	if c == nil {
		return
	}
	bytes := t.Sent
	if t.Sent >= c.listed.Sent { // Or else the class is a new one.
		bytes -= c.listed.Sent
	}
	bytes, c.ahead = surplus(bytes, c.ahead), surplus(c.ahead, bytes)
	c.report(bytes, t.Queued > 0, c.listed.Queued)
	if t.Queued > 0 {
		c.listingsDue, c.spent = listingsPerPacket, bytesIn(c.rate, savedTime)
	} else {
		c.listingsDue, c.spent = max(c.listingsDue, 1)-1, 0
		c.ahead = 0 // Packets that it dropped must not hide those of a later burst.
	}
	c.excess = c.ahead
	c.listed, c.queued = t, t.Queued
}

// report counts bytes that left. HTB keeps a packet only for want of tokens, so if some are
// still queued, those before them waited too. Otherwise only those that were queued before did.
func (c *meteredClass) report(bytes uint64, stillQueued bool, queuedBefore uint64) {
	c.sent += bytes
	if stillQueued {
		c.waited += bytes
	} else {
		c.waited += min(bytes, queuedBefore)
	}
}

func bytesIn(rate network.Rate, d time.Duration) uint64 {
	return uint64(float64(max(rate, 0)) / 8 * d.Seconds())
}

// surplus is a less b, or 0.
func surplus(a, b uint64) uint64 { return a - min(a, b) }

// estimate lets the buckets with shares divide what their guarantees leave of the link, in
// proportion to what each wants.
func (m *classMeter) estimate(elapsed time.Duration) {
	var guaranteed, wantedOnTop uint64
	for _, c := range m.active {
		c.wanted = min(c.queued, surplus(bytesIn(c.rate, elapsed+savedTime), c.spent))
		if c.guarantee > 0 {
			own := min(c.wanted, bytesIn(c.guarantee, elapsed))
			guaranteed, wantedOnTop = guaranteed+own, wantedOnTop+c.wanted-own
		}
	}
	spare := surplus(bytesIn(m.linkRate, elapsed), guaranteed)
	for _, c := range m.active {
		bytes := c.wanted
		if own := bytesIn(c.guarantee, elapsed); c.guarantee > 0 && bytes > own && wantedOnTop > spare {
			bytes = own + uint64(float64(bytes-own)*float64(spare)/float64(wantedOnTop))
		}
		c.queued, c.spent = c.queued-bytes, surplus(c.spent+bytes, bytesIn(c.rate, elapsed))
		bytes, c.excess = surplus(bytes, c.excess), surplus(c.excess, bytes)
		c.ahead += bytes
		c.report(bytes, c.queued > 0, 0)
	}
}
