package shaper

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/network"
)

// Share is a bucket's part of a link that it divides with others, packet by packet.
type Share struct {
	// Guarantee is what the bucket gets whatever the others send. The link's rate does not
	// limit it, so the guarantees must not add up to more than that.
	Guarantee network.Rate
	// Usual is the rate that it gets most of the time, and sizes its queue.
	Usual network.Rate
	// Quantum is its weight in what the guarantees leave, from 1 up. It is the number of
	// full frames that it sends in its turn, so large ones keep the others waiting.
	Quantum float64
	// Paced cuts what it may send at once, for a link that other buckets keep busy. A longer
	// burst would gain nothing there, and wait in front of the traffic that belongs to no flow.
	Paced bool
}

// scheduler is the link that the buckets with shares divide.
type scheduler struct {
	capacity, rate byteRate
	// class is what the kernel holds for it.
	class classParameters
}

// SetLink describes the link that buckets with shares divide, and must come before any of
// them. Its capacity bounds their bursts, and its rate holds until SetLinkRate. It writes nothing.
func (e *Egress) SetLink(capacity, rate network.Rate) {
	e.link.capacity, e.link.rate = toByteRate(capacity), toByteRate(rate)
}

// SetLinkRate sets what the buckets with shares may send together, which is at least a
// hundredth of the link's capacity. It writes only a change.
func (e *Egress) SetLinkRate(rate network.Rate) error {
	e.link.rate = toByteRate(rate)
	if e.link.class == (classParameters{}) {
		return nil
	}
	before := e.link.class
	e.writeLink()
	if err := e.shaper.conn.flush(); err != nil {
		e.link.class = before
		return fmt.Errorf("setting the rate of the link on %s: %w", e.Name, err)
	}
	return nil
}

// writeLink queues the request, if any, that brings the link's class up to date.
func (e *Egress) writeLink() {
	rate := max(e.link.rate, e.link.capacity/leastLinkPart)
	wanted := classParameters{
		rate: rate, ceil: rate, burst: ticks(linkBurst), ceilBurst: ticks(linkBurst), quantum: uint32(frameSize(e.mtu)),
	}
	if wanted != e.link.class {
		e.link.class = wanted
		e.shaper.conn.add(classRequest(e.classHeader(linkID), wanted))
	}
}

// removeLink must follow the removal of the last bucket with a share.
func (e *Egress) removeLink() {
	if e.link.class != (classParameters{}) {
		e.link.class = classParameters{}
		e.shaper.conn.add(request{messageType: unix.RTM_DELTCLASS, header: e.classHeader(linkID)})
	}
}

// classFor gives the class that a bucket should have. Without a share it has rate = ceil.
func (e *Egress) classFor(b Bucket) classParameters {
	ceil, frame := toByteRate(b.Rate), frameSize(e.mtu)
	tokens := ticks(burst(ceil, frame))
	p := classParameters{rate: ceil, ceil: ceil, burst: tokens, ceilBurst: tokens, quantum: uint32(frame)}
	if b.borrows() {
		p.parent, p.rate, p.burst = linkID, min(toByteRate(b.Share.Guarantee), ceil), ticks(guaranteeBurst)
		p.quantum, p.ceilBurst = quantum(b.Share.Quantum, frame), ticks(sharedBurst(ceil, e.link.capacity, frame, b.Share.Paced))
	}
	return p
}
