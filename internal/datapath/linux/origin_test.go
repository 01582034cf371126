package linux

import "testing"

func TestAFlowsOriginFollowsItsPackets(t *testing.T) {
	var o origin
	var offered, socketless uint64
	for i, step := range []struct {
		local, socketless uint64
		forwarded         bool
	}{
		{0, 200, false}, // A few resets.
		{100_000, 0, false},
		{0, 30_000, true},
		{500_000, 0, true},
		{2_000_000, 200_000, true},
		{2_000_000, 200, false},
		{2_000_000, 200_000, false},
	} {
		offered, socketless = offered+step.local+step.socketless, socketless+step.socketless
		before := o.forwarded
		if changed := o.observe(offered, socketless); o.forwarded != step.forwarded || changed != (before != step.forwarded) {
			t.Errorf("step %d: forwarded is %t, and changed %t", i, o.forwarded, changed)
		}
	}
}
