package rtnetlink

import "testing"

func TestABacklogThatCannotBeTrueGoesByItsPackets(t *testing.T) {
	const belowZero = 1<<32 - 90_000
	for _, c := range []struct{ packets, bytes, want uint32 }{
		{0, 0, 0}, {3, 180, 180}, {1, 65_000, 65_000}, {0, belowZero, 0}, {10, belowZero, 15_140}, {2, 0, 3028}, {2, 1 << 30, 3028},
	} {
		if got := Backlog(c.packets, c.bytes); got != c.want {
			t.Errorf("%d packets of %d bytes give %d, want %d", c.packets, c.bytes, got, c.want)
		}
	}
}
