package datapath

import (
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

func TestGuardStates(t *testing.T) {
	const step = 25 * time.Millisecond
	type phase struct {
		sample sample.Flow
		lasts  time.Duration
		rate   network.Rate
	}
	lost, passed, idle := sample.Flow{Offered: 1500}, sample.Flow{Offered: 1500, Sent: 1500}, sample.Flow{}
	stuck, paused := phase{lost, time.Second + step, network.Mbit}, phase{passed, firstPause, 0}
	for name, c := range map[string]struct {
		phases []phase
		want   guardState
	}{
		"nothing comes out":                 {[]phase{stuck}, released},
		"not for long":                      {[]phase{{lost, time.Second - step, network.Mbit}}, trusted},
		"two packets were lost":             {[]phase{{lost, 2 * step, network.Mbit}, {idle, time.Minute, network.Mbit}}, trusted},
		"a slow bucket saves for a frame":   {[]phase{{lost, 5 * time.Second, leastRate}}, trusted},
		"a slow bucket has saved for four":  {[]phase{{lost, 7 * time.Second, leastRate}}, released},
		"a raised bucket is still in debt":  {[]phase{{passed, step, leastRate}, {lost, 3 * time.Second, network.Gbit}}, trusted},
		"there is no bucket":                {[]phase{{lost, time.Minute, 0}}, trusted},
		"the pause ends":                    {[]phase{stuck, paused}, onTrial},
		"the new bucket sends":              {[]phase{stuck, paused, {passed, step, network.Mbit}}, trusted},
		"the new bucket gets no packet":     {[]phase{stuck, paused, {idle, trialTime, network.Mbit}}, trusted},
		"the second pause is longer":        {[]phase{stuck, paused, stuck, paused}, released},
		"after a success it is short again": {[]phase{stuck, paused, {passed, step, network.Mbit}, stuck, paused}, onTrial},
	} {
		var g guard
		for _, p := range c.phases {
			for range p.lasts / step {
				g.observe(p.sample, step, p.rate, 1500)
			}
		}
		if g.state != c.want {
			t.Errorf("%s: the state is %d, want %d", name, g.state, c.want)
		}
	}
}
