package rounds

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/peers"
)

// stallTimer tells when a round is so late that the last one's rates no longer hold.
type stallTimer struct {
	// roundAt is when the latest round's prices were complete.
	roundAt time.Duration
	// gaps has the times between the latest rounds. The shortest shows how slow the network
	// is when nothing is wrong: rounds wait for the most distant pair of nodes, wherever it is.
	gaps [4]time.Duration
}

func (s *stallTimer) round(now time.Duration) {
	copy(s.gaps[1:], s.gaps[:])
	s.gaps[0], s.roundAt = now-s.roundAt, now
}

func (s *stallTimer) deadline() time.Duration {
	return s.roundAt + max(stallLimit, slices.Min(s.gaps[:])+2*peers.RestInterval)
}
