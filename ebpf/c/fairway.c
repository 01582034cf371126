// SPDX-License-Identifier: MIT
// Classifies and counts what leaves one interface.
//
// A packet of a shaped flow meets the egress hook twice. The first time it is
// classified, marked with its bucket and diverted to the device that holds the
// buckets. The second time it has just left its bucket, and is only counted.
// The mark is skb->tc_index, so that the priority and the firewall mark stay as
// they are for whatever qdisc the interface has. Where the buckets are in the
// interface's own root qdisc, or are departure times, a packet comes only once.
//
// Loops are unrolled and no pointer takes a variable offset: for a process without
// CAP_PERFMON, the verifier's defences against speculation reject both.

#include "counters.h"
#include "departure.h"
#include "meter.h"
#include "offload.h"
#include "packet.h"

#include <linux/pkt_cls.h>

#define MAX_TREES 64

#define BUCKETS_HANDLE 0xfa170000 // Of package shaper's HTB qdisc.

// The word of skb->cb that holds when a packet came to its bucket. Qdiscs use
// the first words; HTB, TBF and fq_codel leave this one alone.
#define ARRIVAL 4
#define WAITED 500 // Microseconds in a bucket that count as waiting.

// A reference to a node of a decision tree; tree.go describes the encoding.
#define LEAF (1u << 31)
#define TABLE (1u << 30)
#define NO_MATCH 0xffffffffu

// Four 32-bit values, the first in the low half of the first pair.
struct cell {
	__u64 pair[2];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1); // Set when loading.
	__type(key, __u32);
	__type(value, struct cell);
} cells SEC(".maps");

volatile const __u32 roots[2][MAX_TREES]; // By family; NO_MATCH ends a list.
volatile const __u32 return_ifindex;      // Where diverted packets come back from.
volatile const __u8 must_unclone;

// How a packet gets to its bucket. As in classifier.go.
enum { DIVERT, SELECT, STAMP };
volatile const __u8 steering;

static __always_inline __u32 tested_byte(__u32 node, __u32 word)
{
	return word >> (node >> 21 & 24) & 0xff;
}

static __always_inline __u32 step(__u32 node, __u32 w, struct scratch *s)
{
	// What the compiler would keep on the stack is cheaper to work out again.
	barrier_var(s);
	__u32 index = (node & 0xffffff) + (node & TABLE ? tested_byte(node, s->key.word[w]) / 4 : 0);
	struct cell *cell = element(&cells, index, s);

	if (!cell)
		return NO_MATCH;
	barrier_var(node);
	__u32 word = s->key.word[w], byte = tested_byte(node, word);
	__u64 low = cell->pair[0], high = cell->pair[1];

	barrier_var(low); // Or the compiler selects between two pointers.
	barrier_var(high);
	if (node & TABLE)
		return (byte & 2 ? high : low) >> (byte & 1) * 32;
	return word - (__u32)low <= low >> 32 ? high : high >> 32;
}

// Takes the steps that test word w: at most one for each of its bytes.
static __always_inline __u32 test_word(struct scratch *s, __u32 node, __u32 w, int bytes)
{
#define STEP(i)                                            \
	if (bytes == i || (node & ~TABLE) >> 26 != w)      \
		return node;                               \
	node = step(node, w, s);

	STEP(0) STEP(1) STEP(2) STEP(3)
	return node;
}

// A tree tests the words in order.
static __always_inline __u32 walk(struct scratch *s, __u32 node)
{
	node = test_word(s, node, PROTOCOL, 1);
	node = test_word(s, node, DST_PORT, 2);
#pragma unroll
	for (int w = DST; w < SRC_PORT; w++) {
		if (node & LEAF)
			return node;
		node = test_word(s, node, w, 4);
	}
	node = test_word(s, node, SRC_PORT, 2);
	return test_word(s, node, DSCP, 1);
}

// A call costs as much as a walk where the kernel guards its returns, so the first
// trees are walked inline. The rest share this copy, which the verifier checks once.
__noinline __u32 walk_shared(__u32 root)
{
	struct scratch *s = own_scratch();

	return s ? walk(s, root) : NO_MATCH;
}

static __always_inline __u32 first_match(struct __sk_buff *skb, enum access access, struct scratch *s)
{
	s->family = parse(skb, access, s);
	if (s->family == UNCLASSIFIED)
		return NO_MATCH;
	s->best = NO_MATCH;

#define TREE(i, walk_root)                                           \
	{                                                            \
		__u32 ipv4 = roots[IPV4][i], ipv6 = roots[IPV6][i];  \
		__u32 root = s->family == IPV4 ? ipv4 : ipv6;        \
                                                                     \
		if (root == NO_MATCH)                                \
			return s->best;                              \
		__u32 leaf = walk_root;                              \
		if (leaf < s->best)                                  \
			s->best = leaf;                              \
	}

	// The compiler would not unroll a loop with these in it.
	TREE(0, walk(s, root)) TREE(1, walk(s, root)) TREE(2, walk(s, root)) TREE(3, walk(s, root))
#pragma unroll
	for (int i = 4; i < MAX_TREES; i++)
		TREE(i, walk_shared(root))
	return s->best;
}

// Near enough: 1024 ns each.
static __always_inline __u32 microseconds(void)
{
	return bpf_ktime_get_ns() >> 10;
}

static __always_inline int has_returned(struct __sk_buff *skb)
{
	return return_ifindex && skb->ingress_ifindex == return_ifindex;
}

// A local TCP packet shares its list of pages with the sender's copy. Before Linux 6.8,
// mirred can tell the sender that a packet was dropped which an overflowing fq_codel has
// queued. TCP then cuts the list as if it had never been sent, and the kernel crashes
// when it comes to segment the queued packet. Asking to write to a packet beyond its
// headers gives it a list of its own.
static __always_inline void unclone(struct __sk_buff *skb)
{
	const __u32 past_headers = 256;

	bpf_skb_pull_data(skb, skb->len < past_headers ? skb->len : past_headers);
}

// Filters that have an action return these. A miss lets later filters run.
#define FILTER_MISS 0
#define FILTER_HIT -1

// Counts the packet, and gives a filter's verdict. A hit must be diverted to its bucket.
static __always_inline int inspect(struct __sk_buff *skb, enum access access)
{
	struct scratch *s = own_scratch();

	if (!s)
		return FILTER_MISS;
	if (has_returned(skb)) {
		__u32 length = wire_length(skb, 0);

		count_sent(skb->tc_index, microseconds() - skb->cb[ARRIVAL] > WAITED, length, s);
		return FILTER_MISS;
	}
	__u32 leaf = first_match(skb, access, s);
	barrier_var(s); // Or addresses in it are kept on the stack until here.
	if (leaf == NO_MATCH)
		leaf = 0;
	__u32 length = wire_length(skb, is_tcp(s));
	count_offered((leaf & ~LEAF) >> 16, length, s);

	__u16 bucket = leaf;
	if (bucket)
		meter(bucket, length, s);
	if (steering == STAMP) {
		stamp(skb, bucket, length);
		return FILTER_MISS;
	}
	if (!bucket)
		return FILTER_MISS;
	if (steering == SELECT) {
		if (!skb->sk)
			count_forwarded(bucket, length, s);
		return BUCKETS_HANDLE | bucket;
	}
	if (must_unclone && is_tcp(s) && !skb->ingress_ifindex)
		unclone(skb);
	skb->tc_index = bucket;
	skb->cb[ARRIVAL] = microseconds();
	return FILTER_HIT;
}

SEC("tc")
int fairway_filter(struct __sk_buff *skb)
{
	return inspect(skb, IN_PLACE);
}

// The same for a verifier that does not let it read in place.
SEC("tc")
int fairway_copying(struct __sk_buff *skb)
{
	return inspect(skb, COPIED);
}

// HTB takes a priority that names one of its classes over what its filters say, so a
// sender could choose its bucket or have none.
static __always_inline void clear_class_priority(struct __sk_buff *skb)
{
	if (skb->priority >> 16 == BUCKETS_HANDLE >> 16)
		skb->priority = 0;
}

// The classifier for the TCX hook, which has no actions and redirects by itself.
SEC("tc")
int fairway_tcx(struct __sk_buff *skb)
{
	if (steering == SELECT) {
		clear_class_priority(skb);
		return TC_ACT_UNSPEC;
	}
	return inspect(skb, IN_PLACE) == FILTER_HIT ? bpf_redirect(return_ifindex, 0) : TC_ACT_UNSPEC;
}

// Hits a packet that is back from its bucket, and only once.
SEC("tc")
int fairway_back(struct __sk_buff *skb)
{
	if (steering == SELECT)
		clear_class_priority(skb);
	if (!has_returned(skb) || !skb->tc_index)
		return FILTER_MISS;
	skb->tc_index = 0;
	return FILTER_HIT;
}

// Hits a packet that is marked with a bucket, and selects the bucket's class.
SEC("tc")
int fairway_bucket(struct __sk_buff *skb)
{
	return skb->tc_index ? BUCKETS_HANDLE | skb->tc_index : FILTER_MISS;
}

char _license[] SEC("license") = "Dual MIT/GPL";
