package ebpf

import (
	"cmp"
	"fmt"
	"slices"
)

const (
	maxTrees = 64      // As in c/fairway.c.
	maxCells = 4 << 20 // 64 MiB of kernel memory.
)

// forest is the decision trees of one interface. The program walks every tree
// of a packet's family and takes the earliest rule found.
//
// One tree nearly always does. But rules that test different fields multiply:
// a thousand by source and a thousand by port make a million cases. Such rules
// go into trees of their own, so the cost of a packet follows the number of
// kinds of rule, and never the number of rules.
type forest struct {
	cells []cell
	roots [2][]node // For IPv4 and IPv6.
}

func newForest(spec Spec) (*forest, error) {
	if len(spec.Flows) > maxFlows {
		return nil, fmt.Errorf("%d flows are more than the %d that a classifier holds", len(spec.Flows), maxFlows)
	}
	f := &forest{cells: make([]cell, 1)} // The kernel refuses an empty map.
	for family, ipv6 := range []bool{false, true} {
		var exempt, flows []rule
		for _, m := range spec.Exempt {
			if r, ok := newRule(m, ipv6, leafNode(0, 0)); ok {
				exempt = append(exempt, r)
			}
		}
		for i, flow := range spec.Flows {
			if r, ok := newRule(flow.Match, ipv6, leafNode(i+1, flow.Bucket)); ok {
				flows = append(flows, r)
			}
		}
		for _, rules := range [][]rule{exempt, flows} {
			if !f.addTrees(family, rules) {
				return nil, fmt.Errorf("the matches of the %d flows overlap in too many ways to classify in %d MiB; "+
					"shorten their lists, or match the flows on the same keys", len(spec.Flows), maxCells*16>>20)
			}
		}
	}
	return f, nil
}

// addTrees adds one tree for rules if that stays small, and otherwise several.
func (f *forest) addTrees(family int, rules []rule) bool {
	if len(rules) == 0 {
		return true
	}
	if len(f.roots[family]) == maxTrees {
		return false
	}
	left, right := splitByShape(rules)
	budget := maxCells - len(f.cells)
	if len(left) > 0 {
		budget = min(budget, 64<<10+32*len(rules))
	}
	if cells, root, ok := buildTree(f.cells, rules, budget); ok {
		f.cells, f.roots[family] = cells, append(f.roots[family], root)
		return true
	}
	return len(left) > 0 && f.addTrees(family, left) && f.addTrees(family, right)
}

// splitByShape divides rules as evenly as it can between those that test
// different fields or, failing that, the same fields to different depths. Left
// is empty if all have one shape.
func splitByShape(rules []rule) (left, right []rule) {
	for _, shape := range []func(rule) uint64{testedFields, testedDepths} {
		sorted := slices.Clone(rules)
		slices.SortFunc(sorted, func(a, b rule) int { return cmp.Compare(shape(a), shape(b)) })
		cut := 0
		for i := 1; i < len(sorted); i++ {
			if shape(sorted[i-1]) != shape(sorted[i]) && min(i, len(sorted)-i) > min(cut, len(sorted)-cut) {
				cut = i
			}
		}
		if cut > 0 {
			byRank := func(a, b rule) int { return cmp.Compare(a.leaf, b.leaf) }
			left, right = sorted[:cut], sorted[cut:]
			slices.SortFunc(left, byRank)
			slices.SortFunc(right, byRank)
			return left, right
		}
	}
	return nil, rules
}

func testedFields(r rule) (shape uint64) {
	for _, spans := range r.spans {
		shape = shape<<1 | uint64(min(len(spans), 1))
	}
	return shape
}

func testedDepths(r rule) (shape uint64) {
	for _, spans := range r.spans {
		depth := len(value{})
		for _, s := range spans {
			depth = min(depth, s.first.commonBytes(s.last))
		}
		shape = shape<<8 | uint64(depth)
	}
	return shape
}

// rootTable lays the roots out as the program reads them.
func (f *forest) rootTable() (table [2][maxTrees]node) {
	for family, roots := range f.roots {
		for i := copy(table[family][:], roots); i < maxTrees; i++ {
			table[family][i] = noMatch
		}
	}
	return table
}
