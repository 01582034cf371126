// Package capture tells which flow takes each packet of a pcap or pcapng file, by
// the rules of the agents' eBPF program. It is the only user of gopacket, which is
// unmaintained, and whose reader of pcapng gets times wrong and trusts every length.
package capture

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/fairway-net/fairway/network"
)

// Options say what to look for in a capture.
type Options struct {
	// Flows are tried in order. One without a match takes nothing.
	Flows []network.Flow
	// Links, like Flows, tell which interfaces a node has.
	Links []network.Link
	// Node and Interface are where the capture was taken, as far as that is known. The
	// flows of Node that name another interface take nothing.
	Node, Interface string
	// Exempt matches packets that belong to no flow, whatever Flows say.
	Exempt []network.Match
	// Outgoing leaves out the packets that the capture marks as received.
	Outgoing bool
	// Top is how many unmatched conversations to list.
	Top int
}

// Count is an amount of traffic.
type Count struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
	// Rate is the mean over the whole capture, or zero if that takes no time.
	Rate network.Rate `json:"rate_bps"`
}

func (c *Count) add(bytes int) {
	c.Packets++
	c.Bytes += uint64(bytes)
}

// Flow is what one flow took.
type Flow struct {
	Name string `json:"name"`
	Count
}

// Conversation is traffic that no flow took, with a match that would take it.
type Conversation struct {
	Match string `json:"match"`
	Count
}

// Summary is where the packets of a capture went.
type Summary struct {
	Flows     []Flow `json:"flows"`
	Unmatched Count  `json:"unmatched"`
	// Exempt is the part of Unmatched that no flow can take.
	Exempt        Count          `json:"exempt"`
	Conversations []Conversation `json:"conversations"`
	Seconds       float64        `json:"seconds"`
	// Notes say where an agent's figures may differ from these.
	Notes []string `json:"notes"`
}

// Summarise reads a capture to its end, in memory that does not grow with it.
func Summarise(r io.Reader, o Options) (*Summary, error) {
	source, err := open(r)
	if err != nil {
		return nil, err
	}
	t := newTally(o)
	for number := 1; ; number++ {
		record, err := source.next()
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			t.caveats.cutOff = !errors.Is(err, io.EOF)
			return t.finish()
		} else if err != nil {
			return nil, fmt.Errorf("is damaged at packet %d: %w", number, err)
		}
		t.add(record)
	}
}

// tally is a summary in the making.
type tally struct {
	options       Options
	classifier    *Classifier
	summary       Summary
	conversations conversations
	caveats       caveats
	places        places
	first, last   time.Time
	understood    bool
}

func newTally(o Options) *tally {
	t := &tally{options: o, classifier: NewClassifier(o.Flows, o.Exempt), summary: Summary{Flows: make([]Flow, len(o.Flows))}}
	t.classifier.site = site{node: o.Node, iface: o.Interface, named: Interfaces(o.Links, o.Flows)}
	for i, flow := range o.Flows {
		t.summary.Flows[i].Name = flow.Name
		if flow.Match == nil {
			t.caveats.matchless++
		}
	}
	return t
}

func (t *tally) add(r record) {
	f, ok := unwrap(r)
	if !ok {
		t.caveats.foreign++
		t.caveats.foreignType = r.link
		return
	}
	t.understood = true
	// Captures that were merged or taken on several processors are not in order.
	if !r.time.IsZero() {
		if t.first.IsZero() || r.time.Before(t.first) {
			t.first = r.time
		}
		if r.time.After(t.last) {
			t.last = r.time
		}
	}
	if t.options.Outgoing && f.direction == received {
		return
	}
	fields, v := t.classifier.classify(&f, t.classifier.site.interfaceOf(r))
	flow := v.flow
	t.places.observe(r, &f, v)
	t.caveats.observe(&f, t.options.Outgoing)
	if flow >= 0 {
		t.summary.Flows[flow].add(f.bytes)
		return
	}
	t.summary.Unmatched.add(f.bytes)
	if flow == unmatched {
		t.conversations.add(fields, f.bytes)
	} else if !f.snapped {
		t.summary.Exempt.add(f.bytes)
	}
}

func (t *tally) finish() (*Summary, error) {
	if t.caveats.foreign > 0 && !t.understood {
		return nil, fmt.Errorf("has link type %d; capture on an Ethernet or IP interface, or with tcpdump -i any", t.caveats.foreignType)
	}
	s := &t.summary
	s.Seconds = t.last.Sub(t.first).Seconds()
	s.Conversations = t.conversations.largest(t.options.Top)
	t.caveats.forgot = t.conversations.floor
	s.Notes = append(t.caveats.notes(), t.places.notes(&t.classifier.site, t.options.Flows)...)
	counts := []*Count{&s.Unmatched, &s.Exempt}
	for i := range s.Flows {
		counts = append(counts, &s.Flows[i].Count)
	}
	for i := range s.Conversations {
		counts = append(counts, &s.Conversations[i].Count)
	}
	if s.Seconds > 0 {
		for _, c := range counts {
			c.Rate = network.Rate(8 * float64(c.Bytes) / s.Seconds)
		}
	}
	return s, nil
}
