package estimate

import (
	"time"

	"github.com/fairway-net/fairway/network"
)

const (
	// escapeFactor allows for a link that counts longer headers than the sender does, which
	// among acknowledgements can add a third. escapeShare of the link's capacity is noise.
	escapeFactor = 1.5
	escapeShare  = 0.005
	// escapeLasts is long enough for both ends' meters to have followed any change.
	escapeLasts = 3 * Horizon
)

// Escape is traffic on a link that matches a live node's flows, and is far more than the
// node has seen of them. It comes from another host, or by an interface without the bucket.
type Escape struct {
	Link, Node     string
	Measured, Sent network.Rate
}

// EscapeDetector finds the escapes that last. The zero value is ready.
type EscapeDetector struct {
	since map[*Account]time.Duration
}

// Check must be called about twice in a horizon.
func (d *EscapeDetector) Check(links []*Link, now time.Duration) (escapes []Escape) {
	earlier := d.since
	d.since = nil
	for _, l := range links {
		for _, a := range l.accounts {
			measured, sent := a.Rates()
			if !a.reported || measured <= escapeFactor*sent+max(escapeShare*l.Capacity, Trickle) {
				continue
			}
			since, known := earlier[a]
			if !known {
				since = now
			}
			if d.since == nil {
				d.since = map[*Account]time.Duration{}
			}
			d.since[a] = since
			if now >= since+escapeLasts {
				escapes = append(escapes, Escape{l.Name, a.node, measured, sent})
			}
		}
	}
	return escapes
}
