package estimate

import (
	"iter"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// Presence says in which of the last two periods a link has carried a flow.
type Presence uint8

// A flow has been seen in neither, only in this one, only in the one before, or in both.
const (
	Absent Presence = iota
	Arrived
	Paused
	Present
)

// FlowCount is a flow's bytes on a link, in this period and the one before.
type FlowCount struct {
	ID                catalog.FlowID
	current, previous uint64
}

// Presence is the flow's state.
func (c FlowCount) Presence() Presence {
	switch {
	case c.current > 0 && c.previous > 0:
		return Present
	case c.current > 0:
		return Arrived
	case c.previous > 0:
		return Paused
	}
	return Absent
}

// Stopped reports whether the flow has paused after more than a few packets.
func (c FlowCount) Stopped() bool { return c.Presence() == Paused && c.previous*8 >= uint64(Trickle) }

// FlowCounts has the flows that a link has lately carried, and nothing of the others.
type FlowCounts struct {
	counts []FlowCount
	// index is where each flow is in counts.
	index map[catalog.FlowID]int
	// arrivals are the flows that the latest sample found absent.
	arrivals []*catalog.Flow
	elapsed  time.Duration
}

func (f *FlowCounts) add(crossings []sample.Crossing) {
	f.arrivals = f.arrivals[:0]
	next := 0
	for _, crossing := range crossings {
		// Samples tend to have the same flows in the same order, which spares the map.
		if id := crossing.Flow.ID; next >= len(f.counts) || f.counts[next].ID != id {
			var known bool
			if next, known = f.index[id]; !known {
				next, f.index[id] = len(f.counts), len(f.counts)
				f.counts, f.arrivals = append(f.counts, FlowCount{ID: id}), append(f.arrivals, crossing.Flow)
			}
		}
		f.counts[next].current += crossing.Bytes
		next++
	}
}

// beginPeriod forgets the flows that turn absent.
func (f *FlowCounts) beginPeriod() {
	kept := f.counts[:0]
	for i, c := range f.counts {
		if c.current == 0 {
			delete(f.index, c.ID)
			continue
		}
		if len(kept) != i {
			f.index[c.ID] = len(kept)
		}
		kept = append(kept, FlowCount{ID: c.ID, previous: c.current})
	}
	f.counts = kept
}

// packetOfEach is the bits in one packet of every flow of this period.
func (f *FlowCounts) packetOfEach() (bits float64) {
	for _, c := range f.counts {
		bits += min(float64(c.current)*8, Frame)
	}
	return bits
}

// Of gives the count of any flow.
func (f *FlowCounts) Of(id catalog.FlowID) FlowCount {
	if i, known := f.index[id]; known {
		return f.counts[i]
	}
	return FlowCount{ID: id}
}

// All gives the counts of the flows that are not absent.
func (f *FlowCounts) All() iter.Seq[FlowCount] { return slices.Values(f.counts) }

// Arrivals lists the flows that were absent until the latest sample.
func (f *FlowCounts) Arrivals() []*catalog.Flow { return f.arrivals }

// Rate is a flow's mean in this period, or 0 if it may have been there for only a part.
func (f *FlowCounts) Rate(c FlowCount) network.Rate {
	if c.Presence() != Present {
		return 0
	}
	return network.Rate(reading{float64(c.current) * 8, f.elapsed}.rate())
}
