package estimate

import (
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

const (
	burstRate   = 40 * network.Mbit
	glanceTime  = 4 * time.Millisecond
	burstSample = 25 * time.Millisecond
)

func bytesAt(rate network.Rate, d time.Duration) uint64 {
	return uint64(float64(rate) / 8 * d.Seconds())
}

func (d *DemandDetector) addAt(rate network.Rate, samples int) {
	for range samples {
		d.Add(sample.Flow{Offered: bytesAt(rate, burstSample), Sent: bytesAt(rate, burstSample)}, burstSample, 0, burstRate)
	}
}

func TestABurstIsPricedOnlyWhileItLasts(t *testing.T) {
	d := NewLightDetector()
	for range 5 {
		d.BeginBurst(0)
		d.Glance(bytesAt(burstRate, glanceTime), glanceTime, burstRate)
		d.addAt(burstRate, 1)
		if d.DemandCap(burstRate) != 0 {
			t.Fatal("a bursting flow is not greedy")
		}
		d.Glance(0, glanceTime, burstRate)
		d.addAt(burstRate/2, 1) // The burst's tail.
		d.addAt(network.Mbit, 2)
		if got := d.DemandCap(burstRate); got < network.Mbit || got > 1.02*network.Mbit {
			t.Fatalf("between bursts the flow is priced at %v", got)
		}
	}
	if got := d.Usage.Rate(); got < 10*network.Mbit {
		t.Errorf("its usage of %v lacks the bursts", got)
	}
}

func TestALongBurstIsATransfer(t *testing.T) {
	d := NewLightDetector()
	d.BeginBurst(0)
	d.addAt(burstRate, int(longestBurst/burstSample))
	if d.State() != Greedy {
		t.Errorf("the state is %d", d.State())
	}
}

func TestFloodDetector(t *testing.T) {
	var d FloodDetector
	add := func(offered, sent network.Rate, while time.Duration, want bool) {
		t.Helper()
		for range while / burstSample {
			d.Add(sample.Flow{Offered: bytesAt(offered, burstSample), Sent: bytesAt(sent, burstSample)}, burstRate)
		}
		if d.Flooded() != want {
			t.Errorf("after %v offered and %v sent for %v, flooded is %t", offered, sent, while, !want)
		}
	}
	add(2*burstRate, burstRate, 400*time.Millisecond, false) // The end of a slow start.
	add(1.02*burstRate, burstRate, time.Minute, false)
	add(12*network.Mbit, 10*network.Mbit, 15*time.Second, true)
	add(10*network.Mbit, 10*network.Mbit, 10*time.Second, false)
}
