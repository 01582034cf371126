package agent

import (
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
)

func TestTheTickerFollowsItsPeriod(t *testing.T) {
	ticker, err := newTicker(time.Hour)
	kerneltest.Check(t, err)
	defer ticker.stop()
	began := time.Now()
	kerneltest.Check(t, ticker.setPeriod(5*time.Millisecond))
	for range 4 {
		select {
		case <-ticker.ticks:
		case <-time.After(30 * time.Second):
			t.Fatal("no tick")
		}
	}
	if took := time.Since(began); took < 20*time.Millisecond {
		t.Errorf("four ticks took only %v", took)
	}
}
