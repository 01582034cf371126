package demo

import (
	"errors"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/internal/lab"
	"github.com/fairway-net/fairway/network"
)

func TestVerdictNamesEachMissWithAgents(t *testing.T) {
	optimum := []network.Rate{100, 100, 0, 100, 100}
	near, far := phase{rates: []network.Rate{98, 102, 0, 100, 100}, optimum: optimum}, phase{rates: []network.Rate{96, 100, 0, 104, 100}, optimum: optimum}
	if err := (results{without: far, with: near, away: near, back: near}).verdict(); err != nil {
		t.Errorf("within the tolerance: %v", err)
	}
	err := results{without: far, with: near, away: near, back: far}.verdict()
	if !errors.Is(err, lab.ErrMissed) || !strings.HasSuffix(err.Error(), ": backup by -4.0% after the return, flood by +4.0% after the return") {
		t.Errorf("beyond it: %v", err)
	}
}
