package peers

import (
	"time"

	"github.com/fairway-net/fairway/internal/wire"
)

// ReplayFilter drops repeated and overtaken messages that are no part of a conversation.
// It has the latest of each sender and kind, since kinds have subjects of their own and
// may overtake each other.
type ReplayFilter map[series]position

type series struct {
	from string
	kind wire.Kind
}

type position struct {
	boot wire.BootID
	seq  uint64
	at   time.Duration
}

// Accept reports whether m is news.
func (f ReplayFilter) Accept(from string, m *wire.Message, now time.Duration) bool {
	series := series{from, m.Kind}
	if last := f[series]; m.Boot == last.boot && m.Seq <= last.seq && now < last.at+replayWindow {
		return false
	}
	f[series] = position{m.Boot, m.Seq, now}
	return true
}
