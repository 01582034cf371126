package ebpf

import (
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func openBursts(t testing.TB) (*Bursts, chan uint16) {
	kerneltest.Need(t)
	reports := make(chan uint16, 100)
	bursts, err := OpenBursts(reports)
	kerneltest.Check(t, err)
	t.Cleanup(func() { kerneltest.Check(t, bursts.Close()) })
	return bursts, reports
}

// sized is a frame from a port.
func sized(length int, port uint16) []byte {
	p := samples["IPv4"]
	p.srcPort = port
	frame := p.frame(layout{})
	return append(frame, make([]byte, length-len(frame))...)
}

func sendKilobytes(t testing.TB, c *Classifier, n uint32) {
	_, err := c.objects.filter.Run(&ebpf.RunOptions{Data: sized(1000, 9), Context: make([]byte, 4), Repeat: n})
	kerneltest.Check(t, err)
}

func TestReportsEachBurstOnce(t *testing.T) {
	bursts, reports := openBursts(t)
	c := load(t, Spec{Flows: []Flow{{Bucket: 3}}, Bursts: bursts})
	// The ring keeps order, so another classifier's report shows that no earlier one is on its way.
	marker := load(t, Spec{Flows: []Flow{{Bucket: 1}}, Bursts: bursts})
	drain := func(c *Classifier, bucket uint16) {
		c.Watch(bucket, network.Tbit)
		time.Sleep(time.Millisecond)
		sendKilobytes(t, c, 1)
		c.Watch(bucket, 8*network.Kbit)
	}
	expect := func(what string, kilobytes uint32, want ...uint16) {
		t.Helper()
		sendKilobytes(t, c, kilobytes)
		drain(marker, 1)
		sendKilobytes(t, marker, 50)
		var got []uint16
		for len(got) == 0 || got[len(got)-1] != 1 {
			select {
			case id := <-reports:
				got = append(got, id)
			case <-time.After(30 * time.Second):
				t.Fatalf("%s: the marker was not reported", what)
			}
		}
		if !slices.Equal(got[:len(got)-1], want) {
			t.Errorf("%s: got reports of %v, want %v", what, got[:len(got)-1], want)
		}
	}
	expect("unwatched", 500)
	c.Watch(3, 8*network.Kbit)
	expect("within the burst", 30)
	expect("beyond it", 15, 3)
	expect("still waiting", 500)
	drain(c, 3)
	expect("after the queue has drained", 50, 3)
	drain(c, 3)
	c.Watch(3, 0)
	expect("unwatched again", 500)
	c.Watch(3, 10*network.Gbit)
	expect("within 5 ms of a high rate", 5000)

	rate := network.Mbit
	if garbage := testing.AllocsPerRun(10, func() { rate++; c.Watch(3, rate) }); garbage > 0 {
		t.Errorf("Watch allocates %v times", garbage)
	}
}

// BenchmarkBurst times the way from a packet to the channel, with a reader that was at rest.
func BenchmarkBurst(b *testing.B) {
	bursts, reports := openBursts(b)
	c := load(b, Spec{Flows: []Flow{{Bucket: 1}}, Bursts: bursts})
	var times []time.Duration
	for b.Loop() {
		for range 200 {
			c.Watch(1, network.Tbit)
			time.Sleep(2 * time.Millisecond)
			sendKilobytes(b, c, 1)
			c.Watch(1, 8*network.Kbit)
			sendKilobytes(b, c, 31)
			start := time.Now()
			sendKilobytes(b, c, 1)
			<-reports
			times = append(times, time.Since(start))
		}
	}
	slices.Sort(times)
	b.ReportMetric(float64(times[len(times)/2].Microseconds()), "µs/median")
	b.ReportMetric(float64(times[len(times)*99/100].Microseconds()), "µs/99th")
}
