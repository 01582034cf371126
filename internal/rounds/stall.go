package rounds

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/peers"
)

// stallTimer tells when a round is so late that the last one's prices no longer hold.
type stallTimer struct {
	// pricedAt is when the oldest prices of the latest round came, and fast says that no
	// rest was to follow it.
	pricedAt time.Duration
	fast     bool
	// ages has how old the prices of the latest rounds got. The least shows how slow the network
	// is when nothing is wrong: rounds wait for the most distant pair of nodes, wherever it is.
	ages [4]time.Duration
}

func (s *stallTimer) round(pricedAt, now time.Duration, fast bool) {
	copy(s.ages[1:], s.ages[:])
	s.ages[0] = now - s.pricedAt
	s.pricedAt, s.fast = pricedAt, fast
}

func (s *stallTimer) deadline() time.Duration {
	limit := stallLimit
	if s.fast {
		limit = fastStallLimit
	}
	return s.pricedAt + max(limit, slices.Min(s.ages[:])+2*peers.RestInterval)
}
