package peers

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/wire"
)

// DuplicateDetector notices another agent that runs under this node's name. The
// younger of the two falls silent, and so holds its flows at their safe rates.
type DuplicateDetector struct {
	Boot      wire.BootID
	StartedAt time.Duration

	beaconAt, heardUntil, silentUntil time.Duration
	// recent has the latest beacons of other runs, the newest first.
	recent [8]beacon
}

type beacon struct {
	boot wire.BootID
	// age is in milliseconds.
	age uint64
	at  time.Duration
}

// follows reports whether two beacons keep time, as those of a running agent do. Late ones of
// this node's previous run do not.
func (b beacon) follows(earlier beacon) bool {
	aged := time.Duration(b.age-earlier.age) * time.Millisecond
	return b.boot == earlier.boot && aged > 0 && aged < duplicateLasts && (b.at-earlier.at-aged).Abs() <= beaconJitter
}

func (d *DuplicateDetector) age(now time.Duration) uint64 {
	return uint64((now - d.StartedAt).Milliseconds())
}

// Advance returns a beacon if one is due, and when the next is.
func (d *DuplicateDetector) Advance(now time.Duration) (m *wire.Message, next time.Duration) {
	if now >= d.beaconAt {
		d.beaconAt = now + beaconEvery
		m = &wire.Message{Kind: wire.Beacon, Boot: d.Boot, Round: d.age(now)}
	}
	return m, d.beaconAt
}

// Receive takes a beacon that was sent to this node's name.
func (d *DuplicateDetector) Receive(m *wire.Message, now time.Duration) {
	if m.Boot == d.Boot {
		return
	}
	b := beacon{m.Boot, m.Round, now}
	running := d.Silent(now) || slices.ContainsFunc(d.recent[:], b.follows)
	copy(d.recent[1:], d.recent[:])
	d.recent[0], d.heardUntil = b, now+duplicateLasts
	// Between ages that are too close to tell, the boot IDs decide.
	younger := m.Round > d.age(now)+ageTolerance || m.Round+ageTolerance >= d.age(now) && m.Boot > d.Boot
	if running && younger {
		d.silentUntil = d.heardUntil
	}
}

// Found reports whether there is a duplicate.
func (d *DuplicateDetector) Found(now time.Duration) bool { return now < d.heardUntil }

// Silent reports whether this agent must leave the network to it.
func (d *DuplicateDetector) Silent(now time.Duration) bool { return now < d.silentUntil }
