// SPDX-License-Identifier: MIT
// Reports a watched bucket as packets begin to wait in it.
//
// The program cannot see a qdisc's queue, so it keeps a token bucket of its own, which
// delays nothing. CPUs update it without a lock: a lost update only puts a report off.
#pragma once

#include "packet.h"

// Amounts are in billionths of a byte, which is what a rate times nanoseconds gives.
#define NANO 1000000000ull

// As in bursts.go.
struct meter {
	// The agent writes these.
	__u64 rate;       // Bytes a second, or 0 if the bucket is not watched.
	__u64 burst;      // The level above which packets wait.
	__u64 full;       // The level above which they are dropped.
	__u64 drain_time; // From full to empty.

	__u64 level, updated, reported, padding;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1); // Set when loading.
	__type(key, __u32);
	__type(value, struct meter);
} meters SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 4096); // Set when loading.
} bursts SEC(".maps");

__noinline int meter_watched(__u32 bucket, __u32 length)
{
	struct scratch *s = own_scratch();

	if (!s)
		return 0;
	struct meter *m = element(&meters, bucket, s);
	if (!m)
		return 0;
	__u64 now = bpf_ktime_get_ns(), updated = m->updated, level = m->level;
	__u64 elapsed = now > updated ? now - updated : 0, drained = elapsed * m->rate;

	if (elapsed >= m->drain_time || drained >= level) {
		level = 0;
		m->reported = 0;
	} else {
		level -= drained;
	}
	level += length * NANO;
	__u64 full = m->full;
	m->level = level < full ? level : full;
	m->updated = now;
	if (level > m->burst && !m->reported) {
		m->reported = 1; // Even if the ring is full, which is then not tried for each packet.
		bpf_ringbuf_output(&bursts, &s->index, sizeof(s->index), 0);
	}
	return 0;
}

static __always_inline void meter(__u32 bucket, __u32 length, struct scratch *s)
{
	struct meter *m = element(&meters, bucket, s);

	if (m && m->rate)
		meter_watched(bucket, length);
}
