package wire

import (
	"encoding/hex"
	"reflect"
	"testing"
)

func TestFlowStates(t *testing.T) {
	s := FlowStates{}.With(0, Backlogged).With(3, Bypassing).With(9, Overflowing)
	for i, want := range map[int]FlowState{0: Backlogged, 1: Unhindered, 3: Bypassing, 9: Overflowing, 5000: Unhindered} {
		if got := s.Of(i); got != want {
			t.Errorf("flow %d has state %d, want %d", i, got, want)
		}
	}
	if got := hex.EncodeToString(s.With(9, Unhindered)); got != "c1" {
		t.Errorf("without the last flow the bytes are %s", got)
	}
}

func TestTheBytesOfSchedulers(t *testing.T) {
	m := withHeader(Message{Kind: Prices, Counted: 5, Quotes: []LinkQuote{
		{Link: "a", Scheduling: ScheduledTogether, States: FlowStates{0xc1}}, {Link: "b", Room: 2.5},
	}})
	m.Boot, m.AckBoot = NewBootID(Schedulers, 1<<20), NewBootID(Schedulers, 1<<21)
	const body = "05" + "020161000001620000" + "000201c1" + "014004000000"
	data := m.Encode(nil)
	if got := hex.EncodeToString(data)[4+len(releasedHeader):]; got != body {
		t.Errorf("written as %s, want %s", got, body)
	}
	if got, err := Decode(data); err != nil || !reflect.DeepEqual(*got, m) {
		t.Errorf("read as %+v, %v", got, err)
	}
}
