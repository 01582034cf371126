package sim

import (
	"fmt"
	"time"

	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/internal/wire"
)

// Conditions describe the bus and the nodes. The zero value loses nothing and takes no time.
type Conditions struct {
	Seed uint64
	// Loss is the share of messages that vanish.
	Loss float64
	// Each message takes Delay, and up to Jitter more, without overtaking.
	Delay, Jitter time.Duration
	// Reorder is the share of messages that are held for up to three rounds
	// more, while later ones overtake them.
	Reorder float64
	// Repeat is the share of messages that arrive a second time, up to five
	// seconds later.
	Repeat float64
	// SolveTime is how long a node's solve of the whole network takes in the background.
	SolveTime time.Duration
	// Cold starts flows at their minimums.
	Cold bool
}

// packet is an encoded message.
type packet struct {
	from string
	data []byte
}

func (w *World) send(from, to string, m *wire.Message) {
	l := packet{from, m.Encode(nil)}
	w.Messages++
	w.Bytes += int64(len(l.data))
	if to != wire.Everyone {
		w.carry(to, l, m)
		return
	}
	for _, node := range w.nodes {
		if node != from {
			w.carry(node, l, m)
		}
	}
}

func (w *World) carry(to string, l packet, m *wire.Message) {
	if w.OnMessage != nil {
		w.OnMessage(l.from, to, m, len(l.data))
	}
	c := &w.Conditions
	if w.random.Float64() < c.Loss || w.Cut != nil && w.Cut(l.from, to) {
		return
	}
	pair, at := [2]string{l.from, to}, w.Now+c.Delay
	if c.Jitter > 0 {
		at = max(w.jittered(at), w.arrival[pair])
	}
	if w.random.Float64() < c.Reorder {
		at += w.upTo(3 * rounds.MinInterval)
	} else if c.Jitter > 0 {
		w.arrival[pair] = at
	}
	w.deliver(to, l, at)
	if c.Repeat > 0 && w.random.Float64() < c.Repeat {
		w.deliver(to, l, at+w.upTo(5*time.Second))
	}
}

// jittered is one of eight instants within the jitter after a time, on a grid that all
// messages share. A node looks over all its neighbours whenever it acts, so a large
// network could not afford an instant for each message.
func (w *World) jittered(at time.Duration) time.Duration {
	step := max(w.Conditions.Jitter/8, 1)
	return at.Truncate(step) + step + w.upTo(8*step).Truncate(step)
}

func (w *World) upTo(most time.Duration) time.Duration {
	return time.Duration(w.random.Float64() * float64(most))
}

func (w *World) deliver(to string, l packet, at time.Duration) {
	if at > w.Now {
		w.queue.push(at, func() { w.deliver(to, l, at) })
	} else if a := w.agents[to]; a != nil {
		a.inbox = append(a.inbox, l)
		w.alarm(a, w.Now)
	}
}

// read hands an agent all that has arrived. Doing so for one agent after another, and
// not for each message in turn, keeps a large network's state in the processor's cache.
func (w *World) read(a *agent) error {
	for _, l := range a.inbox {
		m, err := wire.Decode(l.data)
		if err == nil {
			err = a.Receive(l.from, m, w.Now)
		}
		if err != nil {
			return fmt.Errorf("%s refused a message from %s: %w", a.name, l.from, err)
		}
	}
	clear(a.inbox)
	a.inbox = a.inbox[:0]
	return nil
}
