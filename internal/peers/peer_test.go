package peers

import (
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/wire"
)

const ms = time.Millisecond

func TestLiveness(t *testing.T) {
	// The peer, of boot ID 5, has sent message 10 and acknowledged our 2 of 4.
	for name, row := range map[string]struct {
		message             wire.Message
		news, restart, live bool
	}{
		"a new acknowledgement":       {wire.Message{Boot: 5, Seq: 11, AckBoot: 1, Ack: 3}, true, false, true},
		"one that hears nothing new":  {wire.Message{Boot: 5, Seq: 11, AckBoot: 1, Ack: 2}, true, false, false},
		"one for our last run":        {wire.Message{Boot: 5, Seq: 11, AckBoot: 9, Ack: 3}, true, false, false},
		"one of what we never sent":   {wire.Message{Boot: 5, Seq: 11, AckBoot: 1, Ack: 5}, true, false, false},
		"a repeated message":          {wire.Message{Boot: 5, Seq: 10, AckBoot: 1, Ack: 3}, false, false, false},
		"a new run":                   {wire.Message{Boot: 7, Seq: 1, AckBoot: 1, Ack: 4}, true, true, true},
		"a late word of an older run": {wire.Message{Boot: 3, Seq: 99, AckBoot: 1, Ack: 1}, false, false, false},
	} {
		p := NewEndpoint("me", 1, func(string, *wire.Message) {}).NewLivePeer("you", Lease)
		for range 4 {
			p.Send(wire.Message{}, 0)
		}
		p.Accept(&wire.Message{Boot: 5, Seq: 10, AckBoot: 1, Ack: 2}, 0)
		news, restarted := p.Accept(&row.message, time.Second)
		if p.Expire(Lease - 1) {
			t.Errorf("%s: the lease ended early", name)
		}
		if expired := p.Expire(Lease); news != row.news || restarted != row.restart || expired == row.live || p.Live() != row.live {
			t.Errorf("%s: news %v, restarted %v, and after the first lease live %v", name, news, restarted, p.Live())
		}
	}
}

func TestOnlyARunThatAnswersKeepsItsPlace(t *testing.T) {
	for _, answers := range []bool{false, true} {
		p := NewEndpoint("me", 1, func(string, *wire.Message) {}).NewLivePeer("you", Lease)
		for range 4 {
			p.Send(wire.Message{}, 0)
		}
		p.Accept(&wire.Message{Boot: 5, Seq: 10, AckBoot: 1, Ack: 1}, 0)
		p.Accept(&wire.Message{Boot: 7, Seq: 1}, 0)
		if answers {
			p.Accept(&wire.Message{Boot: 7, Seq: 2, AckBoot: 1, Ack: 2}, 0)
		}
		if back, _ := p.Accept(&wire.Message{Boot: 5, Seq: 11, AckBoot: 1, Ack: 3}, 0); back == answers {
			t.Errorf("the second run answers: %v; the first is back: %v", answers, back)
		}
	}
}

func TestRetriesSlowDown(t *testing.T) {
	p := NewEndpoint("me", 1, func(string, *wire.Message) {}).NewLivePeer("you", Lease)
	p.Await(0)
	for _, want := range []time.Duration{20 * ms, 60 * ms, 110 * ms, 160 * ms} {
		if p.RetryAt() != want {
			t.Fatalf("a retry is due at %v, want %v", p.RetryAt(), want)
		}
		p.Retry(wire.Message{}, want)
	}
	p.Expire(Lease)
	p.Retry(wire.Message{}, Lease)
	if p.RetryAt() != Lease+125*ms {
		t.Errorf("a lost peer is asked again at %v", p.RetryAt())
	}
}

func TestTheYoungerDuplicateFallsSilent(t *testing.T) {
	steady := []time.Duration{time.Second}
	for name, row := range map[string]struct {
		boot wire.BootID
		age  uint64
		// gaps are the times before each further beacon, which is a second older than the last.
		gaps          []time.Duration
		found, silent bool
	}{
		"its own beacon":             {5, 10_000, steady, false, false},
		"one of its last run":        {3, 60_000, nil, true, false},
		"two, repeated late":         {3, 60_000, []time.Duration{1700 * ms}, true, false},
		"an older one, once delayed": {3, 60_000, []time.Duration{1200 * ms, 800 * ms, time.Second}, true, true},
		"an older agent":             {3, 60_000, steady, true, true},
		"a younger one":              {7, 1_000, steady, true, false},
		"as old, of a lower ID":      {3, 10_100, steady, true, false},
		"as old, of a higher ID":     {7, 9_900, steady, true, true},
	} {
		d := DuplicateDetector{Boot: 5}
		now := 10 * time.Second
		d.Receive(&wire.Message{Boot: row.boot, Round: row.age}, now)
		for i, gap := range row.gaps {
			now += gap
			d.Receive(&wire.Message{Boot: row.boot, Round: row.age + uint64(i+1)*1000}, now)
		}
		if d.Found(now) != row.found || d.Silent(now) != row.silent || d.Found(now+3*time.Second) || d.Silent(now+3*time.Second) {
			t.Errorf("%s: found %v, silent %v", name, d.Found(now), d.Silent(now))
		}
	}
}

func TestOnlyTheOldestOfThreeSpeaks(t *testing.T) {
	agents := []*DuplicateDetector{{Boot: 3}, {Boot: 5, StartedAt: 1300 * ms}, {Boot: 7, StartedAt: 2600 * ms}}
	const end = 10 * time.Second
	for now := 3 * time.Second; now < end; now += 10 * ms {
		for _, sender := range agents {
			m, _ := sender.Advance(now)
			for _, receiver := range agents {
				if m != nil {
					receiver.Receive(m, now)
				}
			}
		}
	}
	for i, d := range agents {
		if d.Silent(end) != (i > 0) {
			t.Errorf("agent %d is silent: %v", i, d.Silent(end))
		}
	}
}
