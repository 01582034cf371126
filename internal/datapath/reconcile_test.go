package datapath

import "testing"

func TestSyncStates(t *testing.T) {
	type behaviour struct {
		afterChange     syncState
		soon, placeAnew bool
	}
	for state, want := range map[syncState]behaviour{
		inSync:         {outdated, false, false},
		outdated:       {outdated, true, true},
		failed:         {failedOutdated, false, false},
		failedOutdated: {failedOutdated, false, true},
	} {
		if got := (behaviour{state.afterChange(), state.interval() < verifyEvery, state.isOutdated()}); got != want {
			t.Errorf("state %d: got %+v, want %+v", state, got, want)
		}
	}
}
