package network

import (
	"fmt"
	"math/bits"
	"slices"
)

// Whether boxes cover a box is coNP-complete in general, so the search has a
// budget, counted in comparisons: some for each flow, and a reserve for the few
// that need more. A flow whose search runs out is taken to be reachable.
const (
	shadowWorkPerFlow = 2048
	shadowReserve     = 50_000_000
)

// checkShadows reports each flow whose every packet goes to earlier flows,
// whether to one or to several between them. On its own node, a flow that names an
// interface takes only that one's packets.
func (f *File) checkShadows(r *report) {
	addresses := newAddressAxis(f.Flows)
	earlier := regionIndex{work: shadowReserve}
	for i := 0; i < len(f.Flows) && !r.full(); i++ {
		if f.Flows[i].Match == nil {
			continue
		}
		regions := addresses.regions(f.Flows[i].Match)
		shadowing := earlier.shadowingFlows(regions, func(j int) bool {
			return f.Flows[j].Node != f.Flows[i].Node || f.Flows[j].Interface == "" || f.Flows[j].Interface == f.Flows[i].Interface
		})
		switch {
		case len(shadowing) == 0:
			earlier.add(i, regions)
		case len(shadowing) == 1 && f.Flows[shadowing[0]].Name == f.Flows[i].Name:
			// An entry pasted twice is reported for its name.
		default:
			r.addf(f.origin.flows.at(i).line, "%s: it is shadowed: every packet that it matches goes to %s; "+
				"the first flow that matches takes a packet, whatever its node",
				f.flowLabel(i), some(len(shadowing), func(j int) string {
					return fmt.Sprintf("%s (line %d)", f.flowLabel(shadowing[j]), f.origin.flows.at(shadowing[j]).line)
				}))
		}
	}
}

// regionIndex holds the regions of the flows so far, in the order of the file.
type regionIndex struct {
	regions []region
	flows   []int
	// blocks files each span of each region under the smallest aligned block of
	// its axis that holds it. The regions that contain a point are then among
	// those of the few blocks around it, on whichever axis has the fewest.
	blocks [axes]map[block][]int32
	// sizes has a bit for each size of block in use.
	sizes [axes]uint64
	work  int
}

// block is the coordinates that equal prefix when shifted right by size.
type block struct {
	size, prefix uint32
}

func (x *regionIndex) add(flow int, regions []region) {
	for _, r := range regions {
		id := int32(len(x.regions))
		x.regions, x.flows = append(x.regions, r), append(x.flows, flow)
		for axis, set := range r {
			if x.blocks[axis] == nil {
				x.blocks[axis] = map[block][]int32{}
			}
			for _, s := range set {
				size := uint32(bits.Len32(s.first ^ s.last))
				b := block{size, s.first >> size}
				x.blocks[axis][b] = append(x.blocks[axis][b], id)
				x.sizes[axis] |= 1 << size
			}
		}
	}
}

// shadowingFlows returns the flows that between them take all of the regions, in
// order, or nil if some packet is left. Only the flows that compete count.
//
// It asks who takes one packet of a region, cuts that flow's share out, and
// goes on with the pieces. For most flows nobody takes the first packet.
func (x *regionIndex) shadowingFlows(regions []region, competes func(flow int) bool) []int {
	// Half of the reserve is held back, so that one flow cannot spend it all.
	held := max(x.work, 0) / 2
	x.work = held + shadowWorkPerFlow
	defer func() { x.work = min(x.work+held, shadowReserve) }()

	var flows []int
	for left := slices.Clone(regions); len(left) > 0; {
		r := left[len(left)-1]
		left = left[:len(left)-1]
		id := x.first(r.corner(), competes)
		if id < 0 || x.work < 0 {
			return nil
		}
		flows = append(flows, x.flows[id])
		for axis, taken := range x.regions[id] {
			in, out := r[axis].split(taken)
			x.work -= len(in) + len(out)
			if len(out) > 0 {
				piece := r
				piece[axis] = out
				left = append(left, piece)
			}
			r[axis] = in
		}
	}
	slices.Sort(flows)
	return slices.Compact(flows)
}

// first returns the earliest region of a competing flow that contains p, or -1.
func (x *regionIndex) first(p point, competes func(flow int) bool) int {
	var fewest, lists [][]int32
	least := 0
	for axis := range axes {
		count := 0
		lists = lists[:0]
		for sizes := x.sizes[axis]; sizes != 0; sizes &= sizes - 1 {
			size := uint32(bits.TrailingZeros64(sizes))
			ids := x.blocks[axis][block{size, p[axis] >> size}]
			lists, count = append(lists, ids), count+len(ids)
			x.work--
		}
		if axis == 0 || count < least {
			fewest, lists, least = lists, fewest, count
		}
	}
	first := -1
	for _, ids := range fewest {
		for _, id := range ids {
			x.work--
			if x.work < 0 || first >= 0 && int(id) >= first {
				break
			}
			if x.regions[id].contains(p) && competes(x.flows[id]) {
				first = int(id)
			}
		}
	}
	return first
}
