package solver

import "math/rand/v2"

// sampler draws flows at random, in passes of as many draws as it has items.
type sampler struct {
	items []flowShare
	// drawn counts the draws of this pass.
	drawn int
}

// flowShare is a flow, with its share of the link whose sampler it is in.
type flowShare struct {
	flow  int
	share float64
}

// draw picks an item, each with the same chance. Without replacement, a pass
// holds every item once.
func (s *sampler) draw(r *rand.Rand, replace bool) flowShare {
	at := s.drawn
	s.drawn++
	if s.drawn == len(s.items) {
		s.drawn = 0
	}
	if replace {
		return s.items[r.IntN(len(s.items))]
	}
	pick := at + r.IntN(len(s.items)-at)
	s.items[at], s.items[pick] = s.items[pick], s.items[at]
	return s.items[at]
}
