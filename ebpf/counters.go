package ebpf

import (
	"errors"
	"slices"
)

// counters is the program's map of that name. Each is read with one aligned load, so a
// 64-bit host never sees half an update.
type counters struct {
	mapped[uint64]
	layout counterLayout
}

func (c *counters) unmatched() (bytes uint64) {
	for cpu := range c.layout.cpus {
		bytes += c.values[cpu*line]
	}
	return bytes
}

// offered sums the rows into totals, which is by flow.
func (c *counters) offered(totals []uint64) {
	clear(totals)
	for row := range slices.Chunk(c.values[c.layout.firstRow():c.layout.firstBucket()], c.layout.rowLength) {
		for i, bytes := range row[:len(totals)] {
			totals[i] += bytes
		}
	}
}

// byBucket has two counters for each bucket: what passed at once, and what waited.
func (c *counters) byBucket() []uint64 { return c.values[c.layout.firstBucket():] }

// Counts are bytes since the classifier was loaded.
type Counts struct {
	// Offered is by flow, before its bucket.
	Offered []uint64
	// Sent is by flow, after its bucket. For a flow without one it equals Offered.
	Sent []uint64
	// Waited is the part of Sent that the bucket held back for a while.
	Waited    []uint64
	Unmatched uint64
}

// Read fills counts, reusing its slices.
func (c *Classifier) Read(counts *Counts) error {
	if c.counters.memory == nil {
		return errors.New("reading the eBPF counters: the classifier is closed")
	}
	for _, list := range []*[]uint64{&counts.Offered, &counts.Sent, &counts.Waited} {
		*list = slices.Grow((*list)[:0], len(c.buckets))[:len(c.buckets)]
	}
	counts.Unmatched = c.counters.unmatched()
	c.counters.offered(counts.Offered)
	c.updateDeparted()
	left := c.counters.byBucket()
	for i, bucket := range c.buckets {
		sent, waited := counts.Offered[i], uint64(0)
		if bucket != 0 && c.steering == Select {
			sent = 0
		} else if bucket != 0 {
			waited = left[2*int(bucket)+1]
			if c.held != nil {
				waited = c.held[bucket].departed
			}
			sent = left[2*int(bucket)] + waited
		}
		counts.Sent[i], counts.Waited[i] = sent, waited
	}
	return nil
}

// Socketless is the part of a flow's offered bytes that came to its bucket without a socket,
// as forwarded packets do. It is 0 except under [Select], and after Close.
func (c *Classifier) Socketless(flow int) uint64 {
	if c.steering != Select || c.counters.memory == nil || c.buckets[flow] == 0 {
		return 0
	}
	return c.counters.byBucket()[2*int(c.buckets[flow])+1]
}
