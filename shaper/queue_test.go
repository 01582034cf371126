package shaper_test

import (
	"fmt"
	"testing"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestQueuesRestWhileRatesWaver(t *testing.T) {
	r := newRig(t)
	r.onlyFIFO = true
	r.shape("to-b", 10*network.Mbit)
	writes := WatchTC(t, r.a)
	for _, mbit := range []network.Rate{12, 9, 7, 13, 10} {
		r.set(mbit * network.Mbit)
	}
	if got := writes(); got != (Writes{Classes: 5}) {
		t.Errorf("five rates took %+v", got)
	}
	writes = WatchTC(t, r.a)
	r.set(20 * network.Mbit)
	if got := writes(); got != (Writes{Classes: 1, Qdiscs: 1}) {
		t.Errorf("a doubled rate took %+v", got)
	}
}

func TestIdleQueuesShrinkOnlyOnceTheyAreUsed(t *testing.T) {
	const n = 200
	r := newRig(t)
	r.onlyFIFO = true
	r.shape("to-b", 100*network.Kbit)
	r.egress.ForgoFQCodel()
	takes := func(what string, want Writes, change func() error) error {
		writes := WatchTC(t, r.a)
		Check(t, change())
		if got := writes(); got != want {
			return fmt.Errorf("%s took %+v, want %+v", what, got, want)
		}
		return nil
	}
	setAll := func(mbit network.Rate) func() error {
		return func() error { return r.egress.SetBuckets(manyBuckets(n, mbit*network.Mbit)) }
	}
	Check(t, setAll(5)())
	Check(t, takes("a rise", Writes{Classes: n, Qdiscs: n}, setAll(20)))
	Check(t, takes("a fall", Writes{Classes: n}, setAll(2)))
	Check(t, takes("a return", Writes{Classes: n}, setAll(20)))
	Check(t, takes("another fall", Writes{Classes: n}, setAll(2)))
	Check(t, takes("no change", Writes{}, setAll(2)))
	Check(t, takes("a check without traffic", Writes{}, r.egress.Verify))
	r.stream(traffic.Spec{Port: shapedPort, UDP: network.Mbit})
	Eventually(t, func() error { return takes("a check with one flow", Writes{Qdiscs: 1}, r.egress.Verify) })
}
