package traffic

import (
	"slices"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestTrainSeesACablesDelayAndALinksLoss(t *testing.T) {
	const cable, count = 15 * time.Millisecond, 40
	bed, hosts := Chain(t, "near")
	far, err := bed.AddHost("far")
	Check(t, err)
	Check(t, testbed.ConnectFar(hosts[0], far, cable))
	Check(t, bed.OffloadFarCables())
	Check(t, bed.Route())
	train := Train{From: hosts[0], To: far, Port: 7, Payload: 1000, Interval: time.Millisecond}
	delays, lost, err := train.Run(count * train.Interval)
	Check(t, err)
	if lost != 0 || len(delays) != count || slices.Min(delays) < cable || slices.Max(delays) > time.Minute {
		t.Errorf("%d lost, and delays of %v; want %d of %v or a little more", lost, delays, count, cable)
	}

	Check(t, hosts[0].Limit(testbed.Towards(far), 10*network.Kbit, time.Millisecond))
	delays, lost, err = train.Run(count * train.Interval)
	Check(t, err)
	if lost < count/2 || lost+len(delays) != count {
		t.Errorf("%d lost and %d arrived of %d, over a link that carries few", lost, len(delays), count)
	}
}
