package estimate

import (
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/network"
)

func TestBacklogStates(t *testing.T) {
	const capacity, perTick = 320 * network.Mbit, 1e6
	var b backlog
	for i, row := range []struct {
		bytes    uint64
		draining bool
	}{
		{perTick, false},
		{1.4 * perTick, false}, // 10 ms.
		{1.4 * perTick, true},
		{0.4 * perTick, true}, // 5 ms.
		{0.85 * perTick, false},
	} {
		b.add(row.bytes, tick, capacity)
		if got := b.drainRate(capacity); (got > 0) != row.draining {
			t.Errorf("after sample %d it withholds %v", i+1, got)
		}
	}
}

func TestOnePacketOfEachFlowIsNoQueueToDrain(t *testing.T) {
	const capacity, frames = 200 * network.Mbit, 4000
	for flows, want := range map[int]bool{frames: false, 4: true} {
		var counts FlowCounts
		for i := range flows {
			counts.counts = append(counts.counts, FlowCount{ID: catalog.FlowID(i), current: 1 << 20})
		}
		b := backlog{packetOfEach: counts.packetOfEach()}
		b.add(frames*1500, 50*time.Millisecond, capacity)
		if got := b.drainRate(capacity) > 0; got != want {
			t.Errorf("%d frames at once from %d flows: draining is %v, want %v", frames, flows, got, want)
		}
	}
}
