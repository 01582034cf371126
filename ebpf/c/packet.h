// SPDX-License-Identifier: MIT
// Reads the fields that a flow can match out of a packet's headers.
//
// The commonest headers are read at fixed offsets. Any others are copied one by one
// with helpers, since a variable offset on a packet pointer would need CAP_PERFMON.
#pragma once

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/in6.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define MAX_VLAN_TAGS 4
#define TAG_LENGTH 4
#define MAX_EXTENSION_HEADERS 8

// A piece of a frame that is copied whole: 64 bytes, and the start of any IP header that begins in them.
#define PIECE_STEP 64
#define PIECE_LENGTH (PIECE_STEP + 8)

// Of IPv4's frag_off.
#define MORE_FRAGMENTS 0x2000
#define FRAGMENT_OFFSET 0x1fff

// The words of a key. Values are in host order and aligned to the top of their
// word; an IPv4 address takes the first of its four words. Port 0 stands for a
// packet without ports. key.go has the same layout.
enum { PROTOCOL, DST_PORT, DST, SRC = DST + 4, SRC_PORT = SRC + 4, DSCP, KEY_WORDS };

struct key {
	__u32 word[KEY_WORDS];
};

enum family { IPV4, IPV6, UNCLASSIFIED };

struct datagram {
	__u32 addresses[8];
	__u32 id;
	__u32 protocol;
};

struct transport {
	__u32 protocol, src_port, dst_port;
};

// What the first fragment of each recent datagram said, for the later ones.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 2048);
	__type(key, struct datagram);
	__type(value, struct transport);
} fragments SEC(".maps");

struct ipv6_header {
	__be32 first;
	__be16 length;
	__u8 next, hops;
	__be32 addresses[8];
};

struct extension_header {
	__u8 next, length;
	__be16 fragment;
	__be32 id;
};

// What would be local variables. Without CAP_PERFMON, the verifier of Linux 6.1
// takes a store of under 8 bytes to a used stack slot for an attack on a pointer,
// and any verifier follows stores to the stack with a slow barrier.
// The egress hook runs with soft interrupts off, so one for each CPU is enough.
struct scratch {
	__u32 index; // First, so that its address takes no register of its own.
	volatile __u32 family, best;
	struct key key __attribute__((aligned(8)));
	struct datagram datagram;
	struct transport transport;
	struct iphdr ipv4;
	struct ipv6_header ipv6;
	struct extension_header extension;
	__be16 ports[2];
	__be16 ether_type;
	__u8 icmp_type;
	volatile struct {
		__u32 offset, protocol;
	} innermost;
	__u8 piece[PIECE_LENGTH] __attribute__((aligned(8)));
} __attribute__((aligned(8)));

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct scratch);
} scratches SEC(".maps");

static __always_inline struct scratch *own_scratch(void)
{
	static const __u32 only = 0;

	return bpf_map_lookup_elem(&scratches, &only);
}

static __always_inline void *element(void *array, __u32 index, struct scratch *s)
{
	s->index = index;
	return bpf_map_lookup_elem(array, &s->index);
}

// Whether the device's frames start with an Ethernet header.
volatile const __u8 ethernet;

// Offsets count from the frame's start on Ethernet, and from the network header
// on other devices, whose link headers have all sorts of lengths.
static __always_inline long load(struct __sk_buff *skb, __u32 offset, void *to, __u32 len)
{
	if (ethernet)
		return bpf_skb_load_bytes(skb, offset, to, len);
	if (!bpf_skb_load_bytes_relative(skb, offset, to, len, BPF_HDR_START_NET))
		return 0;
	// That helper reads only the packet's linear part.
	bpf_skb_pull_data(skb, skb->len);
	return bpf_skb_load_bytes_relative(skb, offset, to, len, BPF_HDR_START_NET);
}

static __always_inline void set_transport(struct key *key, __u8 protocol, const __be16 *ports)
{
	key->word[PROTOCOL] = (__u32)protocol << 24;
	key->word[SRC_PORT] = (__u32)bpf_ntohs(ports[0]) << 16;
	key->word[DST_PORT] = (__u32)bpf_ntohs(ports[1]) << 16;
}

static __always_inline void set_ipv4(struct key *key, const struct iphdr *ip)
{
	key->word[SRC] = bpf_ntohl(ip->saddr);
	key->word[DST] = bpf_ntohl(ip->daddr);
	key->word[DSCP] = (__u32)(ip->tos >> 2) << 24;
}

static __always_inline void set_ipv6(struct key *key, const struct ipv6_header *ip)
{
#pragma unroll
	for (int i = 0; i < 4; i++) {
		key->word[SRC + i] = bpf_ntohl(ip->addresses[i]);
		key->word[DST + i] = bpf_ntohl(ip->addresses[4 + i]);
	}
	key->word[DSCP] = (bpf_ntohl(ip->first) >> 22 & 63) << 24;
}

static __always_inline void read_ports(struct __sk_buff *skb, __u32 offset, __u8 protocol, struct scratch *s)
{
	s->ports[0] = s->ports[1] = 0;
	switch (protocol) {
	case IPPROTO_TCP:
	case IPPROTO_UDP:
	case IPPROTO_UDPLITE:
	case IPPROTO_SCTP:
	case IPPROTO_DCCP:
		load(skb, offset, s->ports, sizeof(s->ports)); // Zeroes them on failure.
	}
	set_transport(&s->key, protocol, s->ports);
}

static __always_inline void remember_first_fragment(struct scratch *s)
{
	s->transport = (struct transport){s->key.word[PROTOCOL], s->key.word[SRC_PORT], s->key.word[DST_PORT]};
	bpf_map_update_elem(&fragments, &s->datagram, &s->transport, BPF_ANY);
}

// A later fragment holds payload where the ports would be. If its first
// fragment was not seen, it has no ports.
static __always_inline void recall_first_fragment(__u8 protocol, struct scratch *s)
{
	struct transport *first = bpf_map_lookup_elem(&fragments, &s->datagram);
	struct key *key = &s->key;

	key->word[PROTOCOL] = first ? first->protocol : (__u32)protocol << 24;
	key->word[SRC_PORT] = first ? first->src_port : 0;
	key->word[DST_PORT] = first ? first->dst_port : 0;
}

static __always_inline enum family parse_ipv4(struct __sk_buff *skb, __u32 offset, struct scratch *s)
{
	struct iphdr *ip = &s->ipv4;

	if (load(skb, offset, ip, sizeof(*ip)) || ip->ihl < 5)
		return UNCLASSIFIED;
	set_ipv4(&s->key, ip);

	__u16 fragment = bpf_ntohs(ip->frag_off);
	if (!(fragment & FRAGMENT_OFFSET))
		read_ports(skb, offset + ip->ihl * 4, ip->protocol, s);
	if (fragment & (FRAGMENT_OFFSET | MORE_FRAGMENTS)) {
		s->datagram = (struct datagram){{ip->saddr, ip->daddr}, ip->id, ip->protocol};
		if (fragment & FRAGMENT_OFFSET)
			recall_first_fragment(ip->protocol, s);
		else
			remember_first_fragment(s);
	}
	return IPV4;
}

// Neighbour discovery, and the multicast listener messages that it relies on,
// belong to no flow: a host that loses them loses its neighbours.
static __always_inline int is_discovery(struct __sk_buff *skb, __u32 offset, struct scratch *s)
{
	load(skb, offset, &s->icmp_type, sizeof(s->icmp_type)); // Zeroes it on failure.
	__u8 type = s->icmp_type;

	return (type >= 130 && type <= 137) || type == 143;
}

static __always_inline enum family parse_ipv6(struct __sk_buff *skb, __u32 offset, struct scratch *s)
{
	const __u16 fragment_offset = 0xfff8;
	struct ipv6_header *ip = &s->ipv6;
	struct extension_header *header = &s->extension;
	int fragmented = 0;

	if (load(skb, offset, ip, sizeof(*ip)))
		return UNCLASSIFIED;
	set_ipv6(&s->key, ip);

	__u8 next = ip->next;
	offset += sizeof(*ip);
#pragma unroll
	for (int i = 0; i < MAX_EXTENSION_HEADERS; i++) {
		if (next != IPPROTO_HOPOPTS && next != IPPROTO_ROUTING && next != IPPROTO_DSTOPTS &&
		    next != IPPROTO_FRAGMENT)
			break;
		if (load(skb, offset, header, sizeof(*header)))
			break;
		if (next == IPPROTO_FRAGMENT) {
			__builtin_memcpy(s->datagram.addresses, ip->addresses, sizeof(ip->addresses));
			s->datagram.id = header->id;
			s->datagram.protocol = 0;
			if (bpf_ntohs(header->fragment) & fragment_offset) {
				recall_first_fragment(header->next, s);
				return IPV6;
			}
			fragmented = 1;
			header->length = 0; // A reserved byte here.
		}
		next = header->next;
		offset += 8 + header->length * 8;
	}
	if (next == IPPROTO_ICMPV6 && is_discovery(skb, offset, s))
		return UNCLASSIFIED;
	read_ports(skb, offset, next, s);
	if (fragmented)
		remember_first_fragment(s);
	return IPV6;
}

static __always_inline int is_tcp_or_udp(__u8 protocol)
{
	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP;
}

// How a program gets at the start of a frame. Without CAP_PERFMON, the verifiers of
// Linux 5.10 and 5.15 refuse the bounds check that reading in place takes, so there
// one call copies it. They check dead code too, so the choice is made when compiling.
enum access { IN_PLACE, COPIED };

// A copy is always long enough.
static __always_inline int is_beyond(const void *p, const void *end, enum access access)
{
	return access == IN_PLACE && p > end;
}

// Reads TCP or UDP straight after a plain IP header, without a call. Any other
// frame is left UNCLASSIFIED, as is one whose headers are not before end.
static __always_inline enum family parse_plain(const struct ethhdr *frame, const void *end, enum access access, struct key *key)
{
	const struct iphdr *ipv4 = (void *)(frame + 1);
	const struct ipv6_header *ipv6 = (void *)(frame + 1);
	const __be16 *ports = (void *)(ipv4 + 1);

	if (is_beyond(ports + 2, end, access))
		return UNCLASSIFIED;
	if (frame->h_proto == bpf_htons(ETH_P_IP)) {
		if (ipv4->ihl != 5 || ipv4->frag_off & bpf_htons(FRAGMENT_OFFSET | MORE_FRAGMENTS) || !is_tcp_or_udp(ipv4->protocol))
			return UNCLASSIFIED;
		set_ipv4(key, ipv4);
		set_transport(key, ipv4->protocol, ports);
		return IPV4;
	}
	ports = (void *)(ipv6 + 1);
	if (frame->h_proto != bpf_htons(ETH_P_IPV6) || is_beyond(ports + 2, end, access) || !is_tcp_or_udp(ipv6->next))
		return UNCLASSIFIED;
	set_ipv6(key, ipv6);
	set_transport(key, ipv6->next, ports);
	return IPV6;
}

static __always_inline int is_tag(__be16 type)
{
	return type == bpf_htons(ETH_P_8021Q) || type == bpf_htons(ETH_P_8021AD);
}

static __always_inline enum family parse_frame(const struct ethhdr *frame, const void *end, enum access access, struct key *key)
{
	if (is_beyond(frame + 1, end, access))
		return UNCLASSIFIED;
	if (is_tag(frame->h_proto)) {
		frame = (void *)frame + TAG_LENGTH;
		barrier_var(frame); // Or the compiler adds one of two offsets.
	}
	return parse_plain(frame, end, access, key);
}

static __always_inline enum family parse_start(struct __sk_buff *skb, enum access access, struct scratch *s)
{
	const __u32 most_read = ETH_HLEN + TAG_LENGTH + sizeof(struct ipv6_header) + sizeof(s->ports);
	void *copy = s->piece + 2; // Aligns the IP header.

	if (access == IN_PLACE)
		return parse_frame((void *)(long)skb->data, (void *)(long)skb->data_end, access, &s->key);
	if (bpf_skb_load_bytes(skb, 0, copy, most_read))
		return UNCLASSIFIED;
	return parse_frame(copy, copy + most_read, access, &s->key);
}

// Inline, this would push the common path's registers on to the stack.
__noinline enum family parse_by_copying(struct __sk_buff *skb)
{
	struct scratch *s = own_scratch();
	__be16 type = skb->protocol;
	__u32 offset = 0;

	if (!s)
		return UNCLASSIFIED;
	if (ethernet) {
		// skb->protocol can name IP behind tags that are in the frame, and
		// a packet socket can set it to anything: the frame itself decides.
		offset = 2 * ETH_ALEN;
#pragma unroll
		for (int i = 0; i <= MAX_VLAN_TAGS; i++) {
			if (load(skb, offset, &s->ether_type, sizeof(type)))
				return UNCLASSIFIED;
			type = s->ether_type;
			if (!is_tag(type))
				break;
			offset += TAG_LENGTH;
		}
		offset += sizeof(type);
	}
	if (type == bpf_htons(ETH_P_IP))
		return parse_ipv4(skb, offset, s);
	if (type == bpf_htons(ETH_P_IPV6))
		return parse_ipv6(skb, offset, s);
	return UNCLASSIFIED;
}

static __always_inline int is_tcp(const struct scratch *s)
{
	return s->key.word[PROTOCOL] >> 24 == IPPROTO_TCP;
}

// Fills s->key in.
static __always_inline enum family parse(struct __sk_buff *skb, enum access access, struct scratch *s)
{
	s->key = (struct key){};
	enum family family = ethernet ? parse_start(skb, access, s) : UNCLASSIFIED;

	return family == UNCLASSIFIED ? parse_by_copying(skb) : family;
}
