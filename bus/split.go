package bus

import (
	"slices"

	"github.com/fairway-net/fairway/internal/wire"
)

// splitter divides the control messages whose entries each stand alone, observations and
// learned paths, into whole messages that any agent reads. The other kinds say as much by what
// they leave out, so a part of one would be wrong.
//
// A receiver drops a message of these two kinds unless its number is above that of the last,
// and puts the number to no other use. So each extra part moves all their later numbers up by one.
type splitter struct{ extraParts uint64 }

// split gives parts of at most limit bytes, as far as data can be divided.
func (s *splitter) split(data []byte, limit int) [][]byte {
	if len(data) <= limit && s.extraParts == 0 {
		return [][]byte{data}
	}
	m, err := wire.Decode(data)
	if err != nil || m.Kind != wire.Observations && m.Kind != wire.Routes {
		return [][]byte{data}
	}
	return s.appendParts(nil, *m, limit)
}

func (s *splitter) appendParts(parts [][]byte, m wire.Message, limit int) [][]byte {
	numbered := m
	numbered.Seq += s.extraParts
	data := numbered.Encode(nil)
	first, second, divisible := halve(m)
	if len(data) <= limit || !divisible {
		return append(parts, data)
	}
	parts = s.appendParts(parts, first, limit)
	s.extraParts++
	return s.appendParts(parts, second, limit)
}

func halve(m wire.Message) (first, second wire.Message, divisible bool) {
	first, second = m, m
	second.Ask = false
	switch {
	case len(m.Routes) > 1:
		first.Routes, second.Routes = halves(m.Routes)
	case len(m.Observations) > 1:
		first.Observations, second.Observations = halves(m.Observations)
	case len(m.Observations) == 1 && len(m.Observations[0].Flows) > 1:
		first.Observations, second.Observations = slices.Clone(m.Observations), slices.Clone(m.Observations)
		first.Observations[0].Flows, second.Observations[0].Flows = halves(m.Observations[0].Flows)
	default:
		return first, second, false
	}
	return first, second, true
}

func halves[T any](items []T) (first, second []T) { return items[:len(items)/2], items[len(items)/2:] }
