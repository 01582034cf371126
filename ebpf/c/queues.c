// SPDX-License-Identifier: MIT
// Filters for the qdiscs that hold the buckets. They have no state.

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/in6.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// The classes of a bucket's round robin, as in shaper/roundrobin.go. TCP has its own, so
// that no flood or call ever shares a queue with it.
#define FIRST_TCP 1
#define TCP_QUEUES 20
#define FIRST_OTHER (FIRST_TCP + TCP_QUEUES)
#define OTHER_QUEUES 10
#define ICMP_QUEUE (FIRST_OTHER + OTHER_QUEUES)
#define ACK_QUEUE (ICMP_QUEUE + 1)

#define IS_FRAGMENT 0x3fff // Of IPv4's frag_off.
#define JUMBO_OPTION 8
#define TCP_FIN_OR_RST 0x05

struct tcp_start {
	__u32 ports, sequence, acknowledged;
	__u8 offset, flags;
	__u16 window;
};

static __always_inline int load(struct __sk_buff *skb, __u32 offset, void *to, __u32 length)
{
	return !bpf_skb_load_bytes_relative(skb, offset, to, length, BPF_HDR_START_NET);
}

static __always_inline __u32 mix(__u32 hash, __u32 word)
{
	hash = (hash ^ word) * 0x9e3779b1;
	return hash ^ hash >> 15;
}

// The kernel's own hash will not do for TCP: a local socket takes a new one at each timeout.
static __always_inline __u32 tcp_queue(struct __sk_buff *skb, __u32 start, __u32 length, __u32 hash)
{
	struct tcp_start tcp;

	if (load(skb, start, &tcp, sizeof(tcp))) {
		// A segment without data may pass its connection's data, unless it ends the connection.
		if (length == (tcp.offset >> 4) * 4 && !(tcp.flags & TCP_FIN_OR_RST))
			return ACK_QUEUE;
		hash = mix(hash, tcp.ports);
	}
	return FIRST_TCP + hash % TCP_QUEUES;
}

static __always_inline __u32 queue_of(struct __sk_buff *skb)
{
	struct ipv6hdr ipv6;
	struct iphdr ipv4;

	if (skb->protocol == bpf_htons(ETH_P_IP) && load(skb, 0, &ipv4, sizeof(ipv4))) {
		__u32 start = ipv4.ihl * 4;

		if (ipv4.protocol == IPPROTO_ICMP)
			return ICMP_QUEUE;
		if (ipv4.protocol == IPPROTO_TCP && !(ipv4.frag_off & bpf_htons(IS_FRAGMENT)))
			return tcp_queue(skb, start, bpf_ntohs(ipv4.tot_len) - start, mix(mix(0, ipv4.saddr), ipv4.daddr));
	} else if (skb->protocol == bpf_htons(ETH_P_IPV6) && load(skb, 0, &ipv6, sizeof(ipv6))) {
		// An offloaded packet over 64 KiB has its length in an option, in front of TCP.
		int jumbo = ipv6.nexthdr == IPPROTO_HOPOPTS && !ipv6.payload_len;
		__u32 hash = 0;

		if (ipv6.nexthdr == IPPROTO_ICMPV6)
			return ICMP_QUEUE;
#pragma unroll
		for (int i = 0; i < 4; i++)
			hash = mix(mix(hash, ipv6.saddr.in6_u.u6_addr32[i]), ipv6.daddr.in6_u.u6_addr32[i]);
		if (ipv6.nexthdr == IPPROTO_TCP || jumbo)
			return tcp_queue(skb, sizeof(ipv6) + (jumbo ? JUMBO_OPTION : 0), bpf_ntohs(ipv6.payload_len), hash);
	}
	// This hash also tells apart the connections in a tunnel.
	return FIRST_OTHER + bpf_get_hash_recalc(skb) % OTHER_QUEUES;
}

// Selects a packet's queue in its bucket. The filter supplies the qdisc's handle.
SEC("tc")
int fairway_queue(struct __sk_buff *skb)
{
	skb->tc_classid = queue_of(skb);
	return TC_ACT_OK;
}

// The class of bucket 0 when they are numbered apart, as in shaper/numbering.go.
#define APART 0xfa177fff

// Takes the place of fairway_bucket for such classes.
SEC("tc")
int fairway_apart(struct __sk_buff *skb)
{
	return skb->tc_index ? APART + skb->tc_index : 0;
}

char _license[] SEC("license") = "Dual MIT/GPL";
