package ebpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

const (
	counterSize = 8
	// rowAlignment, in counters, keeps CPUs out of each other's cache lines.
	rowAlignment = 128 / counterSize
)

// counters is the program's map of that name, mapped into this process: a row of
// counters for each CPU. Reading them takes no system call.
type counters struct {
	cpus   int
	memory []byte
	// totals has the rows' sum, as of the last reading.
	totals []uint64
}

func newCounters(n int) (counters, error) {
	cpus, err := ebpf.PossibleCPU()
	if err != nil {
		return counters{}, fmt.Errorf("counting CPUs: %w", err)
	}
	return counters{cpus: cpus, totals: make([]uint64, (n+rowAlignment-1)&^(rowAlignment-1))}, nil
}

// open maps m itself: the library's mapping lasts until it is collected.
func (c *counters) open(m *ebpf.Map) (err error) {
	c.memory, err = unix.Mmap(m.FD(), 0, c.cpus*len(c.totals)*counterSize, unix.PROT_READ, unix.MAP_SHARED)
	return err
}

func (c *counters) close() error {
	memory := c.memory
	c.memory = nil
	if memory == nil {
		return nil
	}
	return unix.Munmap(memory)
}

// sum reads each counter with one aligned load, so on a 64-bit host it never sees half an update.
func (c *counters) sum() []uint64 {
	clear(c.totals)
	for row := range slices.Chunk(c.memory, len(c.totals)*counterSize) {
		for i := range c.totals {
			c.totals[i] += binary.NativeEndian.Uint64(row[i*counterSize:])
		}
	}
	return c.totals
}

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
	totals := c.counters.sum()
	counts.Unmatched = totals[0]
	for _, list := range []*[]uint64{&counts.Offered, &counts.Sent, &counts.Waited} {
		*list = slices.Grow((*list)[:0], len(c.buckets))[:len(c.buckets)]
	}
	for i, bucket := range c.buckets {
		counts.Offered[i] = totals[i+1]
		counts.Sent[i], counts.Waited[i] = counts.Offered[i], 0
		if bucket != 0 {
			// A bucket has two counters: what passed at once, and what waited.
			passed := c.ranks() + 2*int(bucket)
			counts.Waited[i] = totals[passed+1]
			counts.Sent[i] = totals[passed] + counts.Waited[i]
		}
	}
	return nil
}
