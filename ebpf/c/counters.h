// SPDX-License-Identifier: MIT
// Counts bytes. counters.go describes the layout and chooses its numbers.
#pragma once

#include "packet.h"

// Counters in the space that keeps CPUs out of each other's cache lines.
#define LINE 16

// Unlike a per-CPU map, this can be read in place, and need not grow with the CPUs.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1); // Set when loading.
	__type(key, __u32);
	__type(value, __u64);
} counters SEC(".maps");

volatile const __u32 first_row, row_length, own_rows, shared_rows, first_bucket;

static __always_inline void add_alone(__u32 index, __u32 length, struct scratch *s)
{
	__u64 *bytes = element(&counters, index, s);

	if (bytes)
		*bytes += length;
}

static __always_inline void add_atomically(__u32 index, __u32 length, struct scratch *s)
{
	__u64 *bytes = element(&counters, index, s);

	if (bytes)
		__sync_fetch_and_add(bytes, length);
}

// Counts a packet as it first arrives. Rank 0 is no flow, and rank i+1 is flow i.
static __always_inline void count_offered(__u32 rank, __u32 length, struct scratch *s)
{
	__u32 cpu = bpf_get_smp_processor_id();

	if (!rank)
		add_alone(cpu * LINE, length, s);
	else if (cpu < own_rows)
		add_alone(first_row + cpu * row_length + rank - 1, length, s);
	else
		add_atomically(first_row + (own_rows + cpu % shared_rows) * row_length + rank - 1, length, s);
}

// Counts a packet that has left its bucket. One CPU at a time empties or stamps
// a bucket, so they have no use for rows. An unknown bucket is beyond the map's end.
static __always_inline void count_sent(__u16 bucket, int waited, __u32 length, struct scratch *s)
{
	add_atomically(first_bucket + 2 * bucket + waited, length, s);
}

// Counts a packet that no socket holds back, in the place of those that waited. It is for
// the filter of a root qdisc, which runs under that qdisc's lock and sees nothing leave.
static __always_inline void count_forwarded(__u16 bucket, __u32 length, struct scratch *s)
{
	add_alone(first_bucket + 2 * bucket + 1, length, s);
}
