package solver

import (
	"math/bits"
	"slices"
)

const (
	// A side of a tile is from minSide to maxSide long. The longest keeps a
	// number for each of its flows or links in the second-level cache.
	minSide, maxSide = 1 << 12, 1 << 15
	// minBlocks is enough blocks for a few cores to share evenly.
	minBlocks = 12
)

// blockedMatrix is the sparse matrix C, stored for cache blocking. Its links (rows)
// and its flows (columns) are each cut into consecutive blocks, and a tile is the
// submatrix of one block of each. A product that goes tile by tile streams one
// vector and keeps its block of the other in the cache, which on a large network
// is several times faster than following each flow's path. It also lets cores
// write to blocks of their own.
//
// The loops over a tile's entries are functions that are never inlined: inside
// their callers they would run short of registers.
type blockedMatrix struct {
	linkBlocks, flowBlocks blocking
	// Tile i has entries[start[i]:end[i]], in the order of the flows.
	start, end []int
	entries    []entry
	shares     shares
}

// entry is a flow and a link, counted from the corner of their tile.
type entry uint32

func newEntry(flow, link int) entry { return entry(flow<<16 | link) }

func (e entry) flow() int { return int(e >> 16) }
func (e entry) link() int { return int(uint16(e)) }

// blocking cuts the flows or the links into blocks of 1<<shift.
type blocking struct {
	length int
	shift  uint
}

// newBlocking makes blocks as long as it can, since a longer one uses more of each
// cache line that it reads.
func newBlocking(length int) blocking {
	side := min(max(length/minBlocks, minSide), maxSide)
	return blocking{length, uint(bits.Len(uint(side)) - 1)}
}

func (b blocking) count() int                  { return (b.length + 1<<b.shift - 1) >> b.shift }
func (b blocking) maxLength() int              { return min(b.length, 1<<b.shift) }
func (b blocking) bounds(i int) (from, to int) { return chunkRange(i, b.length, 1<<b.shift) }

// locate returns the block that holds a flow or a link, and its position there.
func (b blocking) locate(i int) (block, position int) { return i >> b.shift, i & (1<<b.shift - 1) }

func newBlockedMatrix(set *flowSet, links int) *blockedMatrix {
	linkBlocks, flowBlocks := newBlocking(links), newBlocking(len(set.flows))
	m := &blockedMatrix{linkBlocks: linkBlocks, flowBlocks: flowBlocks, entries: make([]entry, len(set.links))}
	if set.shares != nil {
		m.shares = make(shares, len(set.links))
	}
	m.start = make([]int, linkBlocks.count()*flowBlocks.count()+1)
	for flowBlock := range flowBlocks.count() {
		from, to := flowBlocks.bounds(flowBlock)
		for _, l := range set.links[set.start[from]:set.start[to]] {
			linkBlock, _ := linkBlocks.locate(int(l))
			m.start[m.index(linkBlock, flowBlock)+1]++
		}
	}
	for i := 1; i < len(m.start); i++ {
		m.start[i] += m.start[i-1]
	}
	m.end = slices.Clone(m.start)
	for i := range set.flows {
		flowBlock, flow := flowBlocks.locate(i)
		path, shares := set.path(i)
		for k, l := range path {
			linkBlock, link := linkBlocks.locate(int(l))
			end := &m.end[m.index(linkBlock, flowBlock)]
			m.entries[*end] = newEntry(flow, link)
			if shares != nil {
				m.shares[*end] = shares[k]
			}
			*end++
		}
	}
	return m
}

// index puts the tiles of a block of links next to each other.
func (m *blockedMatrix) index(linkBlock, flowBlock int) int {
	return linkBlock*m.flowBlocks.count() + flowBlock
}

// tile returns a tile's entries and their shares.
func (m *blockedMatrix) tile(linkBlock, flowBlock int) ([]entry, shares) {
	i := m.index(linkBlock, flowBlock)
	from, to := m.start[i], m.end[i]
	return m.entries[from:to], m.shares.slice(from, to)
}

// multiply overwrites out with one block of Cx.
func (m *blockedMatrix) multiply(linkBlock int, x, out []float64) {
	clear(out)
	for flowBlock := range m.flowBlocks.count() {
		first, _ := m.flowBlocks.bounds(flowBlock)
		entries, shares := m.tile(linkBlock, flowBlock)
		addProducts(entries, shares, x[first:], out)
	}
}

//go:noinline
func addProducts(entries []entry, shares shares, x, out []float64) {
	if shares == nil {
		for _, e := range entries {
			out[e.link()] += x[e.flow()]
		}
		return
	}
	for k, e := range entries {
		out[e.link()] += shares[k] * x[e.flow()]
	}
}

// emptyCopy returns a matrix that has no entries, and room for those of m.
func (m *blockedMatrix) emptyCopy() *blockedMatrix {
	empty := *m
	empty.end = slices.Clone(m.start)
	empty.entries = make([]entry, len(m.entries))
	empty.shares = slices.Clone(m.shares)
	return &empty
}

// copyActive overwrites one block of links with that of all, in which link l moves
// to positions[l]. It leaves out the links that move to keep or beyond.
func (m *blockedMatrix) copyActive(all *blockedMatrix, linkBlock int, positions []uint16, keep int) {
	for flowBlock := range m.flowBlocks.count() {
		i := m.index(linkBlock, flowBlock)
		entries, shares := all.tile(linkBlock, flowBlock)
		m.end[i] = m.start[i] + copyActiveEntries(entries, positions, keep, m.entries[m.start[i]:])
		kept := m.start[i]
		for k, b := range shares {
			m.shares[kept] = b
			kept += oneIf(int(positions[entries[k].link()]) < keep)
		}
	}
}

//go:noinline
func copyActiveEntries(entries []entry, positions []uint16, keep int, out []entry) (kept int) {
	for _, e := range entries {
		position := int(positions[e.link()])
		out[kept] = newEntry(e.flow(), position)
		kept += oneIf(position < keep)
	}
	return kept
}

// oneIf compiles without a branch, for tests that the processor cannot predict.
func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}

// chunkCount is the number of chunks of a given size that n things are cut into.
func chunkCount(n, size int) int { return (n + size - 1) / size }

// chunkRange is the range of the ith of them.
func chunkRange(i, n, size int) (from, to int) { return i * size, min((i+1)*size, n) }
