package shaper

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

const (
	// departuresHandle marks an mq qdisc as Fairway's.
	departuresHandle = 0xfa18 << 16

	// horizon is how far ahead a stamp makes fq drop its packet. The classifier relies on that.
	horizon = 10 * time.Second
	// connectionPackets is the most that one connection has in an fq. The default of 100 is
	// a millisecond at 1 Gbit/s.
	connectionPackets = 4096
	// An fq has room for sparePackets, as fq_codel has, beside the full queues of up to fullBuckets.
	// Buckets share a device's rate, so they are not all full of packets at once.
	sparePackets = 10240
	fullBuckets  = 16
	// A forwarded connection waits behind any other with the same hash. By default there are 1,024
	// hashes, and a few dozen shaped connections would delay some percent of all others.
	hashMask = 1<<16 - 1
	// hashTreesLog keeps the trees in which fq finds so many connections shallow.
	hashTreesLog = 12

	// From linux/pkt_sched.h: TCA_FQ_HORIZON, TCA_FQ_HORIZON_DROP, and a place in struct tc_fq_qd_stats.
	fqHorizon, fqHorizonDrop = 14, 15
	horizonDropsAt           = 88

	// restPerListed passes before the next listing of qdiscs for each in the last, which has
	// those of all interfaces. It keeps listings under 1% of a core.
	restPerListed = 250 * time.Microsecond
)

// Departures is a root qdisc that holds packets until the times that a classifier stamps on
// them: an mq, with an fq on each transmit queue. Those that are not in use get one too, so
// a change in their number lets nothing escape.
type Departures struct {
	egress *Egress
	queues int
	limit  uint32
	// pacing is 1 if fq has all of this host's TCP pace itself, and otherwise 0.
	pacing uint32
	// drops has each fq's total at the last listing, and dropped their growth since the first.
	drops   []uint32
	dropped uint64
	dueAt   time.Time
}

// queueQdisc is what a listing shows on a transmit queue.
type queueQdisc struct {
	// own says that it has the kind and the handle of Fairway's, and intact the settings too.
	own, intact bool
	handle      uint32
	pacing      uint32
	// drops leaves out those that the classifier asked for.
	drops uint32
}

// PrepareDepartures takes the place of the kernel's default root qdisc or of Fairway's HTB,
// or adopts what an earlier process left. It fails if somebody configured the root, and
// without the sch_fq module it changes nothing. The default's kind is that under its mq.
func (e *Egress) PrepareDepartures(defaultKind string, buckets int) (*Departures, error) {
	link, err := e.shaper.link(e.Name)
	if err != nil {
		return nil, err
	}
	if err := e.shaper.checkFQ(e.Index); err != nil {
		return nil, err
	}
	d := &Departures{egress: e, queues: link.Attrs().NumTxQueues, limit: uint32(sparePackets + min(buckets, fullBuckets)*bucketPackets)}
	// Pacing stays as it was. Cubic paces by a round trip that has the bucket's queue in it, and
	// then takes seconds to follow a large raise.
	if defaultKind == "fq" {
		d.pacing = 1
	}
	if err := d.ensure(); err != nil {
		return nil, fmt.Errorf("the root qdisc of %s could not be replaced: %w", e.Name, err)
	}
	return d, nil
}

// checkFQ asks for an fq with a setting that is cut short. A kernel refuses that before it
// touches the root, and in other words if it knows no such kind.
func (s *Shaper) checkFQ(ifindex int) error {
	const unusedHandle = departuresHandle + 1<<16
	probe := request{messageType: unix.RTM_NEWQDISC, flags: unix.NLM_F_CREATE | unix.NLM_F_REPLACE, kind: "fq", header: nl.TcMsg{
		Ifindex: int32(ifindex), Parent: netlink.HANDLE_ROOT, Handle: unusedHandle,
	}}
	probe.options.add(nl.TCA_FQ_PLIMIT, nil)
	if err := s.conn.do(probe); errors.Is(err, unix.ENOENT) {
		return errors.New("the kernel lacks the sch_fq module (CONFIG_NET_SCH_FQ)")
	}
	return nil
}

// fqHandle counts down from below the handles that the kernel gives out. The low ones must stay
// free, or the kernel refuses `tc qdisc replace ... root handle 1:`.
func fqHandle(queue int) uint32 { return handle(uint16(0x7fff - queue)) }

// ensure leaves each fq that is there with its packets.
func (d *Departures) ensure() error {
	s, index := d.egress.shaper, d.egress.Index
	if _, err := s.removeRoot(htbRoot, index); err != nil {
		return err
	}
	// Without NLM_F_REPLACE the kernel replaces only a default, even if another has just come.
	err := s.conn.do(mqRoot.request(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_EXCL, index))
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}
	found, err := d.list()
	if err != nil {
		return err
	}
	for i, q := range found {
		d.pacing = max(d.pacing, q.pacing)
		header := nl.TcMsg{Ifindex: int32(index), Parent: departuresHandle | uint32(i+1)}
		if q.handle != 0 && !q.own { // It may have a handle that is wanted.
			s.conn.add(request{messageType: unix.RTM_DELQDISC, header: header})
		}
	}
	for i, q := range found {
		if !q.intact {
			s.conn.add(d.fqRequest(i))
		}
		d.drops = append(d.drops, q.drops)
	}
	return s.conn.flush()
}

// fqSettings are the 32-bit ones that the classifier relies on.
func (d *Departures) fqSettings() [6][2]uint32 {
	const unlimited = 1<<32 - 1
	return [...][2]uint32{
		{nl.TCA_FQ_PLIMIT, d.limit}, {nl.TCA_FQ_FLOW_PLIMIT, connectionPackets}, {nl.TCA_FQ_FLOW_MAX_RATE, unlimited},
		{nl.TCA_FQ_ORPHAN_MASK, hashMask}, {nl.TCA_FQ_BUCKETS_LOG, hashTreesLog}, {fqHorizon, uint32(horizon.Microseconds())},
	}
}

func (d *Departures) fqRequest(queue int) request {
	r := request{messageType: unix.RTM_NEWQDISC, flags: unix.NLM_F_CREATE | unix.NLM_F_REPLACE, kind: "fq", header: nl.TcMsg{
		Ifindex: int32(d.egress.Index), Parent: departuresHandle | uint32(queue+1), Handle: fqHandle(queue),
	}}
	for _, setting := range d.fqSettings() {
		r.options.add32(uint16(setting[0]), setting[1])
	}
	r.options.add32(nl.TCA_FQ_RATE_ENABLE, d.pacing)
	r.options.add(fqHorizonDrop, []byte{1})
	return r
}

// list gives the qdiscs by transmit queue. It fails unless the root is Fairway's.
func (d *Departures) list() ([]queueQdisc, error) {
	isOwn, listed := false, 0
	found, err := retryInterrupted(func() ([]queueQdisc, error) {
		found := make([]queueQdisc, d.queues)
		isOwn, listed = false, 0
		return found, d.egress.shaper.conn.dump(request{messageType: unix.RTM_GETQDISC}, func(header *nl.TcMsg, attributes []byte) {
			listed++
			switch queue := int(uint16(header.Parent)) - 1; {
			case int(header.Ifindex) != d.egress.Index:
			case header.Parent == netlink.HANDLE_ROOT:
				isOwn = header.Handle == departuresHandle && kindOf(attributes) == "mq"
			case header.Parent&^0xffff == departuresHandle && queue >= 0 && queue < len(found):
				found[queue] = d.parse(queue, header.Handle, attributes)
			}
		})
	})
	if err != nil {
		return nil, fmt.Errorf("listing qdiscs: %w", err)
	}
	if !isOwn {
		return nil, errors.New("another root qdisc has taken the place of Fairway's")
	}
	d.dueAt = time.Now().Add(time.Duration(listed) * restPerListed)
	return found, nil
}

func kindOf(attributes []byte) string {
	return unix.ByteSliceToString(rtnetlink.Attribute(attributes, nl.TCA_KIND))
}

func (d *Departures) parse(queue int, handle uint32, attributes []byte) queueQdisc {
	q := queueQdisc{handle: handle, own: handle == fqHandle(queue) && kindOf(attributes) == "fq"}
	if !q.own {
		return q
	}
	options := rtnetlink.Attribute(attributes, nl.TCA_OPTIONS)
	q.intact = string(rtnetlink.Attribute(options, fqHorizonDrop)) == "\x01"
	for _, setting := range d.fqSettings() {
		q.intact = q.intact && rtnetlink.Uint32(rtnetlink.Attribute(options, uint16(setting[0])), 0) == setting[1]
	}
	q.pacing = rtnetlink.Uint32(rtnetlink.Attribute(options, nl.TCA_FQ_RATE_ENABLE), 0)
	q.drops = parseCounts(attributes).drops
	if own := rtnetlink.Attribute(rtnetlink.Attribute(attributes, nl.TCA_STATS2), nl.TCA_STATS_APP); len(own) >= horizonDropsAt+8 {
		q.drops -= uint32(binary.NativeEndian.Uint64(own[horizonDropsAt:]))
	}
	return q
}

// Verify fails if a qdisc is no longer as it was left, which PrepareDepartures repairs. Among
// thousands of qdiscs it looks only every few seconds.
func (d *Departures) Verify() error {
	if time.Now().Before(d.dueAt) {
		return nil
	}
	found, err := d.list()
	if err != nil {
		return fmt.Errorf("%s: %w", d.egress.Name, err)
	}
	for i, q := range found {
		if !q.intact {
			d.dueAt = time.Time{}
			return fmt.Errorf("the fq qdisc on transmit queue %d of %s was changed or removed", i, d.egress.Name)
		}
		// The two counts in a difference are not read at one moment, so it can fall back a little.
		if more := int32(q.drops - d.drops[i]); more > 0 {
			d.dropped, d.drops[i] = d.dropped+uint64(more), q.drops
		}
	}
	return nil
}

// Dropped is the packets for which the qdiscs had no room, up to the last Verify. Those that
// a bucket dropped are not among them.
func (d *Departures) Dropped() uint64 { return d.dropped }
