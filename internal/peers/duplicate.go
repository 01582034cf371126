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
	// lastAge is in the other's last beacon, which came at lastAt.
	lastAge uint64
	lastAt  time.Duration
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
	// Late beacons of this node's previous run do not keep time, as those of a running agent do.
	aged := time.Duration(m.Round-d.lastAge) * time.Millisecond
	running := d.Silent(now) || d.Found(now) && aged > 0 && (now-d.lastAt-aged).Abs() <= beaconJitter
	d.heardUntil, d.lastAge, d.lastAt = now+duplicateLasts, m.Round, now
	// Between ages that are too close to tell, the boot IDs decide.
	younger := m.Round > d.age(now)+ageBlur || m.Round+ageBlur >= d.age(now) && m.Boot > d.Boot
	if running && younger {
		d.silentUntil = d.heardUntil
	}
}

// Found reports whether there is a duplicate.
func (d *DuplicateDetector) Found(now time.Duration) bool { return now < d.heardUntil }

// Silent reports whether this agent must leave the network to it.
func (d *DuplicateDetector) Silent(now time.Duration) bool { return now < d.silentUntil }
