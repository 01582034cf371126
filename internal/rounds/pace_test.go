package rounds

import (
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/peers"
)

func TestPaceStates(t *testing.T) {
	events := map[string]func(*pace){
		"no request": func(p *pace) { p.request(0) },
		"request":    func(p *pace) { p.request(2) },
		"too many":   func(p *pace) { p.request(200) },
		"change":     (*pace).change,
		"round":      func(p *pace) { p.begin(0) },
	}
	for _, row := range []struct {
		from  pace
		event string
		want  pace
	}{
		{pace{state: starting}, "change", pace{state: starting}},
		{pace{state: starting}, "request", pace{state: converging, fastRounds: 2}},
		{pace{state: starting}, "round", pace{state: resting}},
		{pace{state: resting}, "no request", pace{state: resting}},
		{pace{state: resting}, "request", pace{state: converging, fastRounds: 2}},
		{pace{state: resting}, "too many", pace{state: converging, fastRounds: maxFastRounds}},
		{pace{state: resting}, "change", pace{state: changed, fastRounds: maxFastRounds}},
		{pace{state: converging, fastRounds: 3}, "request", pace{state: converging, fastRounds: 3}},
		{pace{state: converging, fastRounds: 1}, "change", pace{state: changed, fastRounds: maxFastRounds}},
		{pace{state: converging, fastRounds: 3}, "round", pace{state: resting}},
		{pace{state: changed, fastRounds: maxFastRounds}, "request", pace{state: changed, fastRounds: maxFastRounds}},
		{pace{state: changed, fastRounds: maxFastRounds}, "round", pace{state: resting}},
	} {
		got := row.from
		events[row.event](&got)
		if got != row.want {
			t.Errorf("%+v and %s give %+v, want %+v", row.from, row.event, got, row.want)
		}
	}
}

func TestWhichRoundsFollowSmallDrifts(t *testing.T) {
	const now = 10 * time.Second
	for name, row := range map[string]struct {
		pace
		want bool
	}{
		"a fast round":            {pace{state: converging, roundAt: now - MinInterval, driftAppliedAt: now - time.Second}, false},
		"one after a change here": {pace{state: changed, roundAt: now - MinInterval, driftAppliedAt: now - time.Second}, true},
		"one after a rest":        {pace{state: resting, roundAt: now - peers.RestInterval, driftAppliedAt: now - peers.RestInterval}, true},
		"one of endless fast":     {pace{state: converging, roundAt: now - MinInterval, driftAppliedAt: now - applyDriftEvery}, true},
	} {
		if got := row.begin(now); got != row.want || (row.driftAppliedAt == now) != row.want {
			t.Errorf("%s: follows is %v, and was last at %v", name, got, row.driftAppliedAt)
		}
	}
}
