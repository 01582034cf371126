// SPDX-License-Identifier: MIT
// Holds a bucket to its rate by stamping each packet with the time at which it may leave,
// for an fq qdisc to honour. The idea is Carousel's (Saeed and others, SIGCOMM 2017).
//
// Times are nanoseconds of the monotonic clock, which is what fq takes any stamp for.
#pragma once

#include "counters.h"
#include "packet.h"

// A cost is the nanoseconds that a byte takes, with this many binary places. As in departure.go.
#define COST_PLACES 20

// Package shaper has fq drop a packet that is stamped further ahead than this. A filter
// without an action cannot drop one by itself.
#define HORIZON 10000000000ull
#define NEVER (100 * HORIZON)

#define WAITED_NS 500000 // In a bucket, what counts as waiting.

// A packet up to this long may pass the queue: an acknowledgement, a call's, a query.
#define SMALL_PACKET 512
#define CONNECTION_BITS 13 // As in departure.go.

// After a raise, packets pass those stamped before it if that gains more than this, and
// the rate has at least doubled. Any less is not worth reordering a connection.
#define WORTH_REORDERING 25000000

#define RETRY_TIME 1000000000 // Within which a TCP tries again.

#define MEAN_PLACES 8 // The mean length is that of about the last 256 packets.
#define SHORTEST_FRAME 42

// As in departure.go.
struct pacer {
	// The agent writes these.
	__u64 cost, burst, wait, local_wait, packets, largest;

	// The last packet in the queue: its turn, and the cost then. The next one's turn comes
	// once the owed bytes are paid for, which are its own and those that have passed it.
	__u64 turn, turn_cost, owed;
	__u64 fraction;   // Of a nanosecond, after turn.
	__u64 small_turn; // When the next small packet may pass the queue.
	__u64 mean_length, dropped;
	__u64 refused, saved; // See admits_oversized.
	__u64 padding;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1); // Set when loading.
	__type(key, __u32);
	__type(value, struct pacer);
} pacers SEC(".maps");

// Linux 5.10 has no compare-and-swap, so each pacer has a lock. A map that holds locks
// cannot be mapped into the agent.
struct pacer_lock {
	struct bpf_spin_lock lock;
	__u32 padding[15];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1); // Set when loading.
	__type(key, __u32);
	__type(value, struct pacer_lock);
} pacer_locks SEC(".maps");

// When each connection's last packet leaves, by a hash. One that shares its place with a
// bulk transfer only waits its turn.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1); // Set when loading.
	__type(key, __u32);
	__type(value, __u64);
} connections SEC(".maps");

static __always_inline __u64 larger(__u64 a, __u64 b)
{
	return a > b ? a : b;
}

static __always_inline __u64 smaller(__u64 a, __u64 b)
{
	return a < b ? a : b;
}

static __always_inline __u32 connection_hash(const struct key *key)
{
	__u64 hash = 0;

#pragma unroll
	for (int w = PROTOCOL; w <= SRC_PORT; w++)
		hash = (hash + key->word[w]) * 0x9e3779b97f4a7c15;
	return hash >> (64 - CONNECTION_BITS);
}

// Brings the end of the queue forward to where it would be at a new, lower cost.
static __always_inline void follow_raise(struct pacer *p, __u64 cost, __u64 now)
{
	if (p->turn > now + WORTH_REORDERING && 2 * cost <= p->turn_cost) {
		p->turn = now + (p->turn - now) / (p->turn_cost / cost);
		p->turn_cost = cost;
	}
}

// Small packets may pass at three quarters of the rate. The packets that join the queue
// after them pay for that, so the flow gains nothing.
static __always_inline int passes_queue(struct pacer *p, __u64 length, __u64 now)
{
	__u64 time = length * p->cost >> COST_PLACES;

	// A debt from a lower rate is forgotten.
	if (p->small_turn > now && p->small_turn - now <= 2 * SMALL_PACKET * p->cost >> COST_PLACES)
		return 0;
	__u64 earliest = now - smaller(p->burst, now);
	p->small_turn = (p->small_turn > now ? earliest : larger(p->small_turn, earliest)) + time + time / 3;
	p->owed += length;
	return 1;
}

// A packet that would silence its bucket for long is dropped, and most senders then make
// smaller ones. BBR does not, and only sends a segment with each retry. So the bytes that
// the bucket forgoes meanwhile are saved, until they pay for the packet in advance.
static __always_inline int admits_oversized(struct pacer *p, __u64 length, __u64 turn, __u64 now)
{
	if (now > p->refused + RETRY_TIME)
		p->saved = 0;
	p->refused = now;
	if (turn > now || p->saved < length)
		return 0;
	p->saved -= length;
	return 1;
}

// What take_turn must know of a packet.
#define SPARSE 1     // It is small, and nothing of its connection waits.
#define LOCAL 2      // Its sender is held back while it waits.
#define DIVISIBLE 4  // Its sender can send the same in smaller packets.

// Gives the time at which a packet may leave, or 0 if it must be dropped.
static __always_inline __u64 take_turn(struct pacer *p, __u64 length, __u64 traits, __u64 now)
{
	__u64 cost = p->cost;

	follow_raise(p, cost, now);
	// At the higher of the rates then and now, so that neither a raise nor a cut leaves a long debt.
	__u64 debt = p->owed * smaller(cost, p->turn_cost) + p->fraction;
	__u64 turn = p->turn + (debt >> COST_PLACES);

	if (traits & DIVISIBLE && length > p->largest)
		return admits_oversized(p, length, turn, now) ? now : 0;
	if (turn > now) {
		if (traits & SPARSE && passes_queue(p, length, now))
			return now;
		// Beyond its limits in packets, fq would drop what has been paid for.
		__u64 room = larger(p->mean_length >> MEAN_PLACES, SHORTEST_FRAME) * p->packets;
		__u64 wait = p->wait, local_wait = p->local_wait;

		barrier_var(wait); // Or the compiler selects between two pointers.
		barrier_var(local_wait);
		if (turn - now > (traits & LOCAL ? local_wait : wait) || ((turn - now) << COST_PLACES) / cost > room)
			return 0;
	}
	p->turn = larger(turn, now - smaller(p->burst, now));
	if (now <= p->refused + RETRY_TIME)
		p->saved += (smaller(p->turn - turn, RETRY_TIME) << COST_PLACES) / cost;
	p->fraction = debt & ((1 << COST_PLACES) - 1);
	p->turn_cost = cost;
	p->owed = length;
	p->mean_length += length - (p->mean_length >> MEAN_PLACES);
	return larger(turn, now);
}

// A stamp beyond the horizon is by another clock, as is a forwarded packet's time of
// arrival. Other qdiscs ignore it, but fq would drop the packet.
static __always_inline int is_foreign(__u64 stamp, __u64 now)
{
	return stamp > now + HORIZON;
}

static __always_inline void clear_foreign_stamp(struct __sk_buff *skb)
{
	if (skb->tstamp && is_foreign(skb->tstamp, bpf_ktime_get_ns()))
		skb->tstamp = 0;
}

// Stamps the packet whose key is in the scratch space. Bucket 0 is none.
__noinline int stamp(struct __sk_buff *skb, __u32 bucket, __u32 length)
{
	struct scratch *s = own_scratch();

	clear_foreign_stamp(skb);
	if (!s || !bucket)
		return 0;
	struct pacer *p = element(&pacers, bucket, s);
	if (!p || !p->cost)
		return 0;
	struct pacer_lock *guard = element(&pacer_locks, bucket, s);
	if (!guard)
		return 0;
	__u64 *last = element(&connections, connection_hash(&s->key), s);
	if (!last)
		return 0;

	__u64 now = bpf_ktime_get_ns(), traits = 0;
	if (length <= SMALL_PACKET && *last <= now)
		traits |= SPARSE;
	if (!skb->ingress_ifindex && skb->sk)
		traits |= LOCAL;
	if (skb->gso_size && is_tcp(s))
		traits |= DIVISIBLE;

	bpf_spin_lock(&guard->lock);
	__u64 departure = take_turn(p, length, traits, now);
	if (!departure)
		p->dropped++;
	__u64 paid = p->turn + (p->owed * p->turn_cost >> COST_PLACES);
	bpf_spin_unlock(&guard->lock);

	if (!departure) {
		skb->tstamp = now + NEVER;
		return 0;
	}
	// TCP paces itself with stamps too. One that is past is replaced all the same, or
	// fq would put the packet ahead of others that are due.
	*last = skb->tstamp = larger(departure, skb->tstamp);
	// An offloaded packet leaves whole, but counts as if its segments took their turns.
	count_sent(bucket, (skb->gso_size ? paid : departure) > now + WAITED_NS, length, s);
	return 0;
}
