// SPDX-License-Identifier: MIT
// Works out how many bytes an offloaded packet becomes once it is cut into segments.
//
// Each segment repeats every header up to the innermost TCP or UDP header. Older
// kernels, Linux 6.1 among them, leave a tunnel's inner headers out of skb->wire_len,
// and a program can see neither which kernel it is on nor where those headers are.
//
// A tunnel may use any port, but whatever it is, each IP header in an offloaded packet
// has a length that reaches exactly to the packet's end. No header in the payload has,
// since that ends with its segment. So the headers are found by their lengths.
#pragma once

#include "packet.h"

// How far into a frame an IP header is found: past three tunnels, or one with 160 bytes of options.
#define SEARCH_DEPTH 256

#define UDP_LENGTH 8
#define TCP_DATA_OFFSET 12 // The byte that has a TCP header's length.

// Looks for IP headers that begin in one piece of the frame and end with the packet, and
// notes what follows the last. It says whether there can be more in the next piece.
__noinline int search_piece(struct __sk_buff *skb, __u32 start)
{
	struct scratch *s = own_scratch();

	if (!s || bpf_skb_load_bytes(skb, start, s->piece, sizeof(s->piece)))
		return 0;
	__u64 remaining = skb->len - start;

#pragma unroll
	for (int i = 0; i < PIECE_STEP; i += 2) {
		// Volatile, or the compiler keeps lengths on the stack and selects between pointers.
		const volatile __u8 *header = s->piece + i;
		const volatile __be16 *words = (void *)header;

		if (bpf_ntohs(words[1]) + i == remaining && header[0] >> 4 == 4) {
			s->innermost.protocol = header[9];
			s->innermost.offset = start + i + (header[0] & 15) * 4;
		} else if (bpf_ntohs(words[2]) + i + sizeof(struct ipv6_header) == remaining && header[0] >> 4 == 6) {
			s->innermost.offset = start + i + sizeof(struct ipv6_header);
			s->innermost.protocol = header[6];
		} else {
			continue;
		}
		if (s->innermost.protocol == IPPROTO_TCP)
			return 0; // No tunnel is offloaded inside it.
	}
	return 1;
}

__noinline __u32 segmented_length(struct __sk_buff *skb)
{
	struct scratch *s = own_scratch();

	if (!s)
		return skb->wire_len;
	s->innermost.protocol = 0;
#pragma unroll
	for (__u32 start = 0; start < SEARCH_DEPTH; start += PIECE_STEP)
		if (!search_piece(skb, start))
			break;

	__u32 headers = s->innermost.offset;
	if (s->innermost.protocol == IPPROTO_UDP)
		headers += UDP_LENGTH;
	else if (s->innermost.protocol == IPPROTO_TCP && !bpf_skb_load_bytes(skb, headers + TCP_DATA_OFFSET, s->piece, 1))
		headers += (s->piece[0] >> 4) * 4;
	else
		return skb->wire_len;
	if (headers >= skb->len)
		return skb->wire_len;

	// skb->gso_segs can be 0 in a packet from a virtual machine.
	__u32 further_segments = (skb->len - headers - 1) / skb->gso_size;
	__u32 length = skb->len + further_segments * headers;

	// After a UDP header there may be others, too deep to find, that the kernel knows of.
	return s->innermost.protocol == IPPROTO_UDP && length < skb->wire_len ? skb->wire_len : length;
}

// The bytes that a packet takes on the wire. Every kernel gets TCP right if it is in
// no tunnel, so a caller that knows it to be can save the search.
static __always_inline __u32 wire_length(struct __sk_buff *skb, int is_plain_tcp)
{
	return is_plain_tcp || !skb->gso_size ? skb->wire_len : segmented_length(skb);
}
