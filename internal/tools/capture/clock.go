package capture

import (
	"math/bits"
	"time"
)

const (
	// microseconds is the resolution of an interface that states none.
	microseconds = 6
	// binaryResolution marks a resolution as a negative power of 2, not of 10.
	binaryResolution = 0x80
	// maxSeconds keeps a time and an offset from overflowing their sum.
	maxSeconds = 1 << 60
)

// clock is how a pcapng interface counts time: its if_tsresol and if_tsoffset.
type clock struct {
	resolution uint8
	offset     int64
}

// time converts a timestamp, and drops what is finer than a nanosecond.
func (c clock) time(ticks uint64) time.Time {
	split := splitDecimal
	if c.resolution&binaryResolution != 0 {
		split = splitBinary
	}
	seconds, nanoseconds := split(ticks, uint(c.resolution&^binaryResolution))
	return time.Unix(int64(min(seconds, maxSeconds))+min(max(c.offset, -maxSeconds), maxSeconds), int64(nanoseconds))
}

func splitDecimal(ticks uint64, exponent uint) (seconds, nanoseconds uint64) {
	const nano = 9
	for ; exponent > nano; exponent-- {
		ticks /= 10
	}
	perSecond := uint64(1)
	for range exponent {
		perSecond *= 10
	}
	return ticks / perSecond, ticks % perSecond * (1e9 / perSecond)
}

func splitBinary(ticks uint64, exponent uint) (seconds, nanoseconds uint64) {
	const word = 64
	if exponent > word {
		ticks, exponent = ticks>>(exponent-word), word
	}
	// Shifted up, the fraction of a second is in units of 2⁻⁶⁴.
	nanoseconds, _ = bits.Mul64(ticks<<(word-exponent), 1e9)
	return ticks >> exponent, nanoseconds
}
