package ebpf

import "errors"

const (
	counterSize = 8
	// line, in counters, keeps CPUs out of each other's cache lines. As in c/counters.h.
	line = 128 / counterSize

	// Every row is read many times a second, and all are in memory for good, so there are
	// no more than fit in rowsSize. That is still a row each for 256 CPUs and 128 flows.
	rowsSize = 256 << 10
	// However long they are there can be minRows, so that few CPUs contend for any one.
	minRows = 16
)

// counterLayout says where the counters are in their map. It has, in this order:
//
//   - for each possible CPU, a line with its bytes of no flow;
//   - ownRows rows of offered bytes by flow, each for the CPU of that number alone;
//   - sharedRows such rows, to which any other CPUs add atomically;
//   - for each bucket, the bytes that passed at once and those that waited.
type counterLayout struct {
	cpus                           int
	rowLength, ownRows, sharedRows int
	buckets                        int
}

func newCounterLayout(cpus cpuCount, flows, lastBucket int) counterLayout {
	l := counterLayout{cpus: cpus.possible, rowLength: (max(flows, 1) + line - 1) / line * line, buckets: lastBucket + 1}
	if most := max(minRows, rowsSize/(l.rowLength*counterSize)); cpus.online > most {
		l.sharedRows = most
	} else {
		// One more row is for the CPUs that may come online later.
		l.ownRows, l.sharedRows = cpus.online, min(cpus.possible-cpus.online, 1)
	}
	return l
}

func (l counterLayout) firstRow() int    { return l.cpus * line }
func (l counterLayout) firstBucket() int { return l.firstRow() + (l.ownRows+l.sharedRows)*l.rowLength }
func (l counterLayout) length() int      { return l.firstBucket() + 2*l.buckets }

// configure tells the program, before it is loaded.
func (l counterLayout) configure(parts *bpfSpecs) error {
	parts.Counters.MaxEntries = uint32(l.length())
	return errors.Join(
		parts.FirstRow.Set(uint32(l.firstRow())),
		parts.RowLength.Set(uint32(l.rowLength)),
		parts.OwnRows.Set(uint32(l.ownRows)),
		parts.SharedRows.Set(uint32(l.sharedRows)),
		parts.FirstBucket.Set(uint32(l.firstBucket())),
	)
}
