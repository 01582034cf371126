// Package peers knows who is alive. It numbers and acknowledges a node's messages, drops
// those that are repeated or late, keeps leases, times retries and round trips, and
// notices a second agent under the node's name. It has no clock: times are durations
// since any moment that the caller chooses.
//
// A peer is live while it acknowledges new messages of ours. That proves both
// directions, so after a one-way partition both sides give up on each other.
//
//	lost ── acknowledges a new message ───────────────────► live
//	live ── is silent for a lease, leaves, or is dropped ─► lost
//
// A message with another boot ID means that the peer has restarted, unless it is a late one
// of an earlier run.
package peers

import (
	"math"
	"time"

	"github.com/fairway-net/fairway/internal/wire"
)

// Never is the time of what is not due.
const Never = time.Duration(math.MaxInt64)

// Endpoint is a node's end of all its conversations.
type Endpoint struct {
	Name     string
	Boot     wire.BootID
	seq      uint64
	transmit func(to string, m *wire.Message)
	// outgoing is the message being sent. It is used again for the next.
	outgoing wire.Message
}

// NewEndpoint hands its messages to transmit, which must be done with each when it returns.
func NewEndpoint(name string, boot wire.BootID, transmit func(to string, m *wire.Message)) *Endpoint {
	return &Endpoint{Name: name, Boot: boot, transmit: transmit}
}

// Post sends a message that acknowledges nothing, and gets no answer.
func (e *Endpoint) Post(to string, m wire.Message) {
	e.seq++
	m.Boot, m.Seq = e.Boot, e.seq
	e.outgoing = m
	e.transmit(to, &e.outgoing)
}

// Seq is the number of the latest message sent.
func (e *Endpoint) Seq() uint64 { return e.seq }

// Acknowledges reports whether m's sender has had a message later than the one numbered seq.
func (e *Endpoint) Acknowledges(m *wire.Message, seq uint64) bool {
	return m.AckBoot == e.Boot && m.Ack > seq
}

// Answer replies to a message from a node with which there is no conversation.
func (e *Endpoint) Answer(to string, question *wire.Message, m wire.Message, now time.Duration) {
	p := Peer{Name: to, endpoint: e, boot: question.Boot, seq: question.Seq, skew: question.Clock - clock(now)}
	p.Send(m, now)
}

// NewLivePeer starts a conversation with a node that is waited for, until the deadline.
func (e *Endpoint) NewLivePeer(name string, deadline time.Duration) Peer {
	return Peer{Name: name, endpoint: e, live: true, liveUntil: deadline}
}

// NewLostPeer starts one with a node that is not waited for until it proves itself live.
func (e *Endpoint) NewLostPeer(name string) Peer { return Peer{Name: name, endpoint: e} }

// Peer is the state of a conversation with one role of one node, which may be this
// node itself.
type Peer struct {
	Name     string
	endpoint *Endpoint
	live     bool
	// liveUntil is the end of its lease.
	liveUntil time.Duration

	// boot is the run that is being talked to, and proven says that it has acknowledged something.
	boot, formerBoot wire.BootID
	proven           bool
	// seq is the peer's latest message, and acked the latest of ours that it has.
	seq, acked uint64

	retryAt time.Duration
	retries int
	rtt     time.Duration
	// skew is the peer's clock as last heard, less ours at that moment.
	skew uint32
}

func clock(now time.Duration) uint32 { return uint32(now.Microseconds()) }

// Live reports whether the peer is to be waited for.
func (p *Peer) Live() bool { return p.live }

// RoundTrip is that without queues, or 0 until it is known.
func (p *Peer) RoundTrip() time.Duration { return p.rtt }

// Send sends a message, and acknowledges the peer's latest.
func (p *Peer) Send(m wire.Message, now time.Duration) {
	m.AckBoot, m.Ack = p.boot, p.seq
	m.Clock, m.Echo = clock(now), clock(now)+p.skew
	p.endpoint.Post(p.Name, m)
}

// timeout is how long an answer may take.
func (p *Peer) timeout() time.Duration { return min(firstRetry+2*p.rtt, longestTimeout) }

// Await starts waiting for an answer that is due at the given time.
func (p *Peer) Await(due time.Duration) { p.retryAt, p.retries = due+p.timeout(), 0 }

// AwaitBy says that the answer is due by the given time at the latest.
func (p *Peer) AwaitBy(due time.Duration) { p.retryAt = min(p.retryAt, due+p.timeout()) }

// RetryNow makes a retry due.
func (p *Peer) RetryNow(now time.Duration) { p.retryAt = now }

// RetryAt is when to call Retry, if the answer is still missing.
func (p *Peer) RetryAt() time.Duration { return p.retryAt }

// Retry repeats a message and calls for an answer, less often each time.
func (p *Peer) Retry(m wire.Message, now time.Duration) {
	m.Ask = true
	p.Send(m, now)
	p.retries = min(p.retries+1, mostDoublings)
	p.retryAt = now + lostRetry
	if p.live {
		p.retryAt = now + min(p.timeout()<<p.retries, max(p.timeout(), lastRetry))
	}
}

// Accept reports whether m is news, and whether its sender has restarted, in
// which case what it said before no longer holds.
func (p *Peer) Accept(m *wire.Message, now time.Duration) (news, restarted bool) {
	e := p.endpoint
	if m.Boot != p.boot {
		if p.live && !p.displacedBy(m) {
			return false, false
		}
		p.formerBoot, p.boot, p.seq = p.boot, m.Boot, 0
		p.proven, restarted = false, true
	}
	// A peer that is not live may count from anywhere, or one wrong number would
	// shut it out for good.
	if m.Seq <= p.seq && p.live {
		return false, restarted
	}
	p.seq, p.skew = m.Seq, m.Clock-clock(now)
	if e.Acknowledges(m, p.acked) && m.Ack <= e.seq {
		p.live, p.proven = true, true
		p.acked, p.liveUntil = m.Ack, now+Lease
		p.addRoundTrip(time.Duration(int32(clock(now)-m.Echo)) * time.Microsecond)
	}
	return true, restarted
}

// displacedBy reports whether a message of another run takes the place of the live one. That
// of a newcomer does, unless it acknowledges the distant past. The former run's does only if
// it was displaced by what turns out to have been a late message of a dead one.
func (p *Peer) displacedBy(m *wire.Message) bool {
	if m.Boot == p.formerBoot {
		return !p.proven && p.endpoint.Acknowledges(m, p.acked)
	}
	return m.AckBoot != p.endpoint.Boot || m.Ack >= p.acked
}

func (p *Peer) addRoundTrip(trip time.Duration) {
	trip = min(max(trip, 1), Lease)
	if p.rtt == 0 || trip < p.rtt {
		p.rtt = trip
	}
	p.rtt += (trip - p.rtt) / rttSmoothing
}

// Deadline is when the peer's lease runs out.
func (p *Peer) Deadline() time.Duration {
	if !p.live || p.Name == p.endpoint.Name {
		return Never
	}
	return p.liveUntil
}

// Expire reports whether the peer's lease has just run out.
func (p *Peer) Expire(now time.Duration) bool {
	if now < p.Deadline() {
		return false
	}
	p.live = false
	return true
}

// AcceptGoodbye reports whether a live peer has just left.
func (p *Peer) AcceptGoodbye(m *wire.Message) bool {
	if !p.live || m.Boot != p.boot || m.Seq <= p.seq {
		return false
	}
	p.live, p.seq = false, m.Seq
	return true
}

// Drop stops waiting for the peer, until it proves itself live again.
func (p *Peer) Drop() { p.live = false }
