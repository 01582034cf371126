package linux

import (
	"math"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

const meterStep = 25 * time.Millisecond

// meterRig has buckets of 8 Mbit/s, which is 25,000 bytes a step. Only the first two get packets.
type meterRig struct {
	*testing.T
	meter    classMeter
	kernel   [2]shaper.Traffic
	counts   datapath.Counts
	now      time.Time
	listings int
}

func newMeterRig(t *testing.T, classes int, share datapath.Share) *meterRig {
	r := &meterRig{T: t, kernel: [2]shaper.Traffic{{Sent: 777}}}
	spec := datapath.Spec{Scheduler: datapath.Scheduler{Rate: 8 * network.Mbit}}
	for i := range classes {
		spec.Buckets = append(spec.Buckets, datapath.Bucket{ID: uint16(i + 1), Flow: i, Setting: datapath.Setting{Rate: 8 * network.Mbit, Share: share}})
	}
	r.counts = datapath.Counts{Offered: make([]uint64, classes), Sent: make([]uint64, classes), Waited: make([]uint64, classes)}
	r.meter = newClassMeter(func(visit func(uint16, shaper.Traffic)) error {
		r.listings++
		visit(1, r.kernel[0])
		visit(2, r.kernel[1])
		visit(uint16(classes+1), shaper.Traffic{Sent: 1}) // An earlier pipeline's.
		return nil
	}, spec)
	kerneltest.Check(t, r.meter.begin(r.now))
	return r
}

// step offers bytes to some of the classes, each of which sends up to most and queues up to 50,000.
// It gives what the meter says that the first has sent.
func (r *meterRig) step(classes int, offered, most uint64) uint64 {
	for i := range classes {
		k := &r.kernel[i]
		sent := min(k.Queued+offered, most)
		k.Sent, k.Queued = k.Sent+sent, min(k.Queued+offered-sent, 50_000)
		r.counts.Offered[i] += offered
	}
	r.now = r.now.Add(meterStep)
	before := r.counts.Sent[0]
	kerneltest.Check(r, r.meter.read(&r.counts, r.now))
	if r.counts.Sent[0] < before || r.counts.Waited[0] > r.counts.Sent[0] {
		r.Fatalf("after %d bytes, %d were sent and %d waited", before, r.counts.Sent[0], r.counts.Waited[0])
	}
	return r.counts.Sent[0] - before
}

func TestTheMeterListsOnlyAsOftenAsItPays(t *testing.T) {
	for classes, want := range map[int]int{2: 80, 4000: 5} {
		r := newMeterRig(t, classes, datapath.Share{})
		for _, phase := range []struct {
			offered uint64
			most    int
		}{{0, 0}, {100, want}, {0, listingsPerPacket}, {0, 0}} {
			r.listings = 0
			for range 80 {
				r.step(1, phase.offered, 25_000)
			}
			if r.listings > phase.most || r.counts.Sent[0] != r.counts.Offered[0] || r.counts.Waited[0] > 0 {
				t.Errorf("%d classes, offered %d a step: %d listings, %d sent and %d waited of %d",
					classes, phase.offered, r.listings, r.counts.Sent[0], r.counts.Waited[0], r.counts.Offered[0])
			}
		}
	}
}

func TestTheMeterEstimatesBetweenListings(t *testing.T) {
	for name, c := range map[string]struct {
		share  datapath.Share
		active int
		sends  uint64
		// even says that every step is right, and not only the total.
		even bool
	}{
		"a flood":                  {datapath.Share{}, 1, 25_000, true},
		"one that borrows all":     {datapath.Share{Guarantee: network.Mbit}, 1, 25_000, true},
		"two that divide the link": {datapath.Share{Guarantee: network.Mbit}, 2, 12_500, true},
		"a slower device":          {datapath.Share{}, 1, 10_000, false},
	} {
		r := newMeterRig(t, 4000, c.share)
		for i := range 320 {
			if sent := r.step(c.active, 60_000, c.sends); c.even && i > 40 && math.Abs(float64(sent)/float64(c.sends)-1) > 0.01 {
				t.Fatalf("%s: %d bytes in step %d, want %d", name, sent, i, c.sends)
			}
		}
		// The error does not add up: it is at most that of the 16 steps between two listings.
		if sent := float64(r.counts.Sent[0]); math.Abs(sent-float64(320*c.sends)) > 16*25_000 || float64(r.counts.Waited[0]) < 0.9*sent {
			t.Errorf("%s: %.0f bytes sent and %d waited, want %d", name, sent, r.counts.Waited[0], 320*c.sends)
		}
	}
}

func TestTheMeterCountsOnWhenAClassIsReplaced(t *testing.T) {
	r := newMeterRig(t, 2, datapath.Share{})
	r.step(1, 9000, 25_000)
	r.kernel[0] = shaper.Traffic{}
	if sent := r.step(1, 500, 25_000); sent != 500 {
		t.Errorf("the new class sent %d bytes, want 500", sent)
	}
}
