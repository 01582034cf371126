package ebpf

import (
	"encoding/binary"
	"slices"
)

// node refers to a node of a decision tree over a packet's key:
//
//	leaf   1 | rank:15 | bucket:16
//	table  0 | 1 | word:4 | byte:2 | cell:24   64 cells with a node for each value of one byte
//	range  0 | 0 | word:4 | 0:2    | cell:24   one cell: first, last-first, node inside, node outside
//
// Every step uses up at least one byte of the key, so the key's length bounds
// the cost of a walk, whatever the number of rules. Of two leaves, the smaller
// belongs to the earlier rule.
type node uint32

const (
	leafBit  node = 1 << 31
	tableBit node = 1 << 30
	noMatch  node = 1<<32 - 1
)

func leafNode(rank int, bucket uint16) node {
	return leafBit | node(rank)<<16 | node(bucket)
}

// cell holds four 32-bit values, the first in the low half of the first pair.
type cell [2]uint64

// interval says that the values from start up to the next interval's lead to target.
type interval struct {
	start  value
	target node
}

// treeBuilder compiles rules into a tree, a field at a time. It gives up once
// the tree has cost more than its budget.
type treeBuilder struct {
	cells  []cell
	rules  []rule
	budget int
	// built has the subtree for each set of rules still in the running, by field.
	built [fieldCount]map[string]node
}

// buildTree appends a tree for rules, which are in order of rank, to cells. The
// budget is in cells. It returns false if that was not enough.
func buildTree(cells []cell, rules []rule, budget int) ([]cell, node, bool) {
	b := treeBuilder{cells: cells, rules: rules, budget: budget}
	all := make([]uint16, len(rules))
	for i := range all {
		all[i] = uint16(i)
	}
	for field := range b.built {
		b.built[field] = map[string]node{}
	}
	root := b.subtree(0, all)
	if b.budget < 0 {
		return cells, noMatch, false
	}
	return b.cells, root, true
}

// subtree decides among the candidates, which all fit the fields before field.
func (b *treeBuilder) subtree(field int, candidates []uint16) node {
	if len(candidates) == 0 || b.budget < 0 {
		return noMatch
	}
	if first := &b.rules[candidates[0]]; first.wildcardFrom(field) {
		return first.leaf
	}
	id := make([]byte, 0, 2*len(candidates))
	for i, c := range candidates {
		id = binary.BigEndian.AppendUint16(id, c)
		if b.rules[c].wildcardFrom(field) {
			candidates = candidates[:i+1] // No later rule can win.
			break
		}
	}
	b.budget -= len(candidates) / 8 // Bounds the time and memory spent here too.
	root, ok := b.built[field][string(id)]
	if !ok {
		root = b.branch(field, b.intervals(field, candidates), value{}, 0)
		b.built[field][string(id)] = root
	}
	return root
}

// intervals sweeps over a field's values and builds the subtree behind each run of
// values that the same candidates fit.
func (b *treeBuilder) intervals(field int, candidates []uint16) []interval {
	type edge struct {
		at     value
		rule   uint16
		change int
	}
	var edges []edge
	var fitting []uint16
	for _, c := range candidates {
		spans := b.rules[c].spans[field]
		if len(spans) == 0 {
			fitting = append(fitting, c)
		}
		for _, s := range spans {
			edges = append(edges, edge{s.first, c, +1})
			if end, ok := s.last.next(); ok {
				edges = append(edges, edge{end, c, -1})
			}
		}
	}
	slices.SortFunc(edges, func(x, y edge) int { return x.at.compare(y.at) })

	var intervals []interval
	open := map[uint16]int{} // A rule's own spans may overlap.
	for at := (value{}); ; at = edges[0].at {
		for ; len(edges) > 0 && edges[0].at == at; edges = edges[1:] {
			e := edges[0]
			open[e.rule] += e.change
			i, listed := slices.BinarySearch(fitting, e.rule)
			if fits := open[e.rule] > 0; fits && !listed {
				fitting = slices.Insert(fitting, i, e.rule)
			} else if !fits && listed {
				fitting = slices.Delete(fitting, i, i+1)
			}
		}
		target := b.subtree(field+1, fitting)
		if len(intervals) == 0 || intervals[len(intervals)-1].target != target {
			intervals = append(intervals, interval{at, target})
		}
		if len(edges) == 0 {
			return intervals
		}
	}
}

// branch emits the nodes that tell intervals apart, among the values that start
// with the first position bytes of prefix.
func (b *treeBuilder) branch(field int, intervals []interval, prefix value, position int) node {
	intervals = clip(intervals, span{prefix.fill(position, 0), prefix.fill(position, 0xff)})
	outside := intervals[0].target
	if len(intervals) == 1 || b.budget < 0 {
		return outside
	}
	word := node(firstWord[field]+position/4) << 26

	// A range node takes a 64th of a table's memory, and skips up to four bytes.
	if final := intervals[len(intervals)-1]; final.target == outside {
		first, last := intervals[1].start, final.start.previous()
		wordEnd := position&^3 + 4
		emit := func(first, last value, inside node) node {
			low, high := first.word(position), last.word(position)
			return word | b.emit(cell{uint64(low) | uint64(high-low)<<32, uint64(inside) | uint64(outside)<<32})
		}
		if len(intervals) == 3 && first == first.fill(wordEnd, 0) && last == last.fill(wordEnd, 0xff) {
			return emit(first, last, intervals[1].target)
		}
		if shared := min(first.commonBytes(last), wordEnd); shared > position {
			return emit(first.fill(shared, 0), first.fill(shared, 0xff), b.branch(field, intervals, first, shared))
		}
	}

	var table [64]cell
	for i := range 256 {
		prefix[position] = byte(i)
		target := intervals[0].target
		if len(intervals) > 1 && intervals[1].start[position] == byte(i) {
			// Intervals start within this byte's values; the last goes on beyond them.
			within := 1
			for within < len(intervals) && intervals[within].start[position] == byte(i) {
				within++
			}
			target, intervals = b.branch(field, intervals[:within], prefix, position+1), intervals[within-1:]
		}
		table[i/4][i/2%2] |= uint64(target) << (i % 2 * 32)
	}
	return tableBit | word | node(3-position%4)<<24 | b.emit(table[:]...)
}

func (b *treeBuilder) emit(cells ...cell) node {
	b.budget -= len(cells)
	b.cells = append(b.cells, cells...)
	return node(len(b.cells) - len(cells))
}

// clip returns the intervals that reach into s.
func clip(intervals []interval, s span) []interval {
	holding := func(v value) int {
		i, exact := slices.BinarySearchFunc(intervals, v, func(s interval, v value) int { return s.start.compare(v) })
		if exact {
			return i
		}
		return i - 1
	}
	return intervals[holding(s.first) : holding(s.last)+1]
}
