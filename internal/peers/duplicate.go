package peers

import (
	"time"

	"github.com/fairway-net/fairway/internal/wire"
)

// DuplicateDetector notices another agent that runs under this node's name. The
// younger of the two falls silent, and so holds its flows at their safe rates.
type DuplicateDetector struct {
	Boot      wire.BootID
	StartedAt time.Duration

	beaconAt, heardUntil, silentUntil time.Duration
}

func (d *DuplicateDetector) age(now time.Duration) uint64 {
	return uint64((now - d.StartedAt).Milliseconds())
}

// Advance returns a beacon if one is due, and when the next is.
func (d *DuplicateDetector) Advance(now time.Duration) (beacon *wire.Message, next time.Duration) {
	if now >= d.beaconAt {
		d.beaconAt = now + beaconEvery
		beacon = &wire.Message{Kind: wire.Beacon, Boot: d.Boot, Round: d.age(now)}
	}
	return beacon, d.beaconAt
}

// Receive takes a beacon that was sent to this node's name.
func (d *DuplicateDetector) Receive(m *wire.Message, now time.Duration) {
	if m.Boot == d.Boot {
		return
	}
	// A single one may be the last word of this node's previous run.
	repeated := d.Found(now)
	d.heardUntil = now + duplicateLasts
	// Between ages that are too close to tell, the boot IDs decide.
	younger := m.Round > d.age(now)+ageBlur || m.Round+ageBlur >= d.age(now) && m.Boot > d.Boot
	if repeated && younger {
		d.silentUntil = d.heardUntil
	}
}

// Found reports whether there is a duplicate.
func (d *DuplicateDetector) Found(now time.Duration) bool { return now < d.heardUntil }

// Silent reports whether this agent must leave the network to it.
func (d *DuplicateDetector) Silent(now time.Duration) bool { return now < d.silentUntil }
