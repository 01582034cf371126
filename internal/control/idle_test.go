package control_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/network"
)

const (
	// Of a crowd's flows, the first few are the ones that send.
	crowdFlows, fewFlows = 300, 19
	// emptyLinkRate is the bucket of a light flow while its link is empty.
	emptyLinkRate = 25 * network.Mbit
)

// crowd is many idle flows on a link of 100 Mbit/s. Each entry in the file ends with more.
func crowd(t *testing.T, more func(flow int) string) scene {
	text := "headroom: 0%\nlinks: [{name: wan, node: r, interface: eth0, capacity: 100mbit}]\nflows:\n"
	for i := range crowdFlows {
		text += fmt.Sprintf("  - {name: f%d, node: h, path: [wan]%s}\n", i, more(i))
	}
	s := stage(t, text, sim.Conditions{Delay: time.Millisecond})
	clear(s.Offered)
	s.settle().idleBuckets(emptyLinkRate/1.25, emptyLinkRate)
	return s
}

func plain(int) string { return "" }

// outbid makes the few price all others out.
func outbid(flow int) string {
	if flow < fewFlows {
		return ", utility: {type: linear}, weight: 2"
	}
	return ", utility: {type: linear}"
}

func (s scene) fewOffer(rate network.Rate) {
	for i := range fewFlows {
		s.Offered[i] = rate
	}
}

func (s scene) idleBuckets(least, most network.Rate) {
	s.Helper()
	if idle := s.Rates[fewFlows:]; slices.Min(idle) < least || slices.Max(idle) > 1.001*most {
		s.Fatalf("at %v idle buckets are from %v to %v, want %v to %v", s.Now, slices.Min(idle), slices.Max(idle), least, most)
	}
}

func TestIdleBucketsRestWhileOthersSwitch(t *testing.T) {
	for name, more := range map[string]func(int) string{"log": plain, "linear": outbid} {
		s := crowd(t, more)
		changes, last := 0, s.Rates[crowdFlows-1]
		for second := range 40 {
			s.fewOffer(greedy * network.Rate(1-second%2))
			check(t, s.Run(time.Second, func() bool {
				if rate := s.Rates[crowdFlows-1]; rate != last {
					changes, last = changes+1, rate
				}
				return false
			}))
		}
		if changes == 0 || changes > 2 {
			t.Errorf("%s: an idle bucket changed %d times", name, changes)
		}
	}
}

func TestIdleBucketsFollowALoadThatLasts(t *testing.T) {
	const share = 100 * network.Mbit / (fewFlows + 1)
	s := crowd(t, plain)
	s.fewOffer(greedy)
	s.wait(time.Second)
	s.idleBuckets(share/1.5, 1.5*share)
	s.fewOffer(0)
	s.wait(32 * time.Second)
	s.idleBuckets(emptyLinkRate/1.25, emptyLinkRate)
}

func TestAFlowWithALowIdleBucketStartsAtOnce(t *testing.T) {
	for _, more := range []func(int) string{plain, outbid} {
		s := crowd(t, more)
		s.fewOffer(greedy)
		s.wait(2 * time.Second)
		s.fewOffer(0)
		s.wait(2 * time.Second)
		s.idleBuckets(500*network.Kbit, emptyLinkRate/2)
		const starts = crowdFlows - 1
		s.Offered[starts] = greedy
		s.wait(25 * time.Millisecond)
		if got := s.Rates[starts]; got < 0.99*emptyLinkRate {
			t.Errorf("after one sample the flow has %v", got)
		}
		s.wait(50 * time.Millisecond)
		if got := s.Rates[starts]; got < 90*network.Mbit {
			t.Errorf("after three samples the flow has %v", got)
		}
	}
}

func TestIdleBucketsFallBackAndReturn(t *testing.T) {
	const safe = 100 * network.Mbit / crowdFlows
	s := crowd(t, plain)
	s.fewOffer(greedy)
	s.wait(2 * time.Second)
	s.fewOffer(0)
	s.Kill("r")
	s.wait(2 * time.Second)
	s.Offered[crowdFlows-1] = greedy
	check(t, s.Run(time.Second, func() bool { s.idleBuckets(0.99*safe, safe); return false }))
	clear(s.Offered)
	check(t, s.Start("r"))
	s.wait(3 * time.Second)
	s.idleBuckets(emptyLinkRate/1.25, emptyLinkRate)
}

// Flows too slow to count as active must not keep buckets that together overload the link.
func TestSlowFlowsDoNotHideInIdleBuckets(t *testing.T) {
	s := crowd(t, outbid)
	for i := range s.Offered {
		s.Offered[i] = 200 * network.Kbit
	}
	s.fewOffer(greedy)
	s.wait(3 * time.Second)
	s.idleBuckets(0, network.Mbit/crowdFlows)
}

func TestIdleFlowsLeaveTheirTricklesToThoseThatSend(t *testing.T) {
	s := crowd(t, outbid)
	s.fewOffer(greedy)
	for _, sending := range []int{1, 100, crowdFlows - fewFlows} {
		pricedOut := s.Rates[fewFlows : fewFlows+sending]
		for i := range pricedOut {
			s.Offered[fewFlows+i] = greedy
		}
		s.wait(3 * time.Second)
		part := network.Mbit / network.Rate(fewFlows+sending)
		if slices.Min(pricedOut) < part/2 || slices.Max(pricedOut) > 1.001*part {
			t.Errorf("%d flows have from %v to %v, want about %v", sending, slices.Min(pricedOut), slices.Max(pricedOut), part)
		}
	}
}
