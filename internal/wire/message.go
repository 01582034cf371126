// Package wire defines what agents say to each other, and its encoding. Its types are
// its own, so that no change elsewhere can alter the bytes. [Revision] says how the
// format grows.
package wire

import (
	"hash/fnv"
	"slices"
)

// Kind says what a message is for.
type Kind uint8

// The kinds of message. Their numbers are part of the format.
const (
	// Prices goes from the owner of links to a node whose flows cross them.
	Prices Kind = iota + 1
	// Report goes the other way.
	Report
	// Goodbye says that the sender is stopping.
	Goodbye
	// Observations goes from the owner of links to a node whose flows it has seen.
	Observations
	// Routes tells every node of paths that the sender has learned. Its Ask calls
	// on them to repeat all of theirs.
	Routes
	// Orders goes from the coordinator of the mirror method to any node.
	Orders
	// Replies goes the other way.
	Replies
	// Beacon goes to the sender's own name, where only a duplicate of the node would
	// hear it. Its Round is the sender's age in milliseconds.
	Beacon
)

// Everyone is the receiver of a message for all nodes. No node has this name.
const Everyone = "@all"

// FlowID stands for a flow's name in lists that can have thousands of entries.
type FlowID uint64

// IDOf hashes a name.
func IDOf(name string) FlowID {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(name))
	return FlowID(hash.Sum64())
}

// Message carries all that its sender has to tell its receiver about a round,
// so any message can stand in for a lost one. Links and flows go by name, which
// keeps its meaning between versions of the network file.
type Message struct {
	Kind Kind
	// Ask calls for an answer at once.
	Ask bool
	// FastRounds is the number of rounds to run without a rest.
	FastRounds uint8

	// FileDigest is that of the sender's network file, and Method the first letter
	// of its method.
	FileDigest uint32
	Method     byte
	// PathsDigest is that of all learned paths that the sender knows. How it is made
	// depends on the message's revision: see [PathsByName].
	PathsDigest uint32
	// Epoch rises whenever the problem changes, for methods that must restart then.
	Epoch uint64

	// Boot tells one run of the sender from another. Seq numbers its messages.
	Boot BootID
	Seq  uint64
	// AckBoot and Ack are the Boot and Seq last heard from the receiver.
	AckBoot BootID
	Ack     uint64
	// Clock is the sender's, in microseconds. Echo is the receiver's Clock as last
	// heard, plus the time since, so the receiver can work out the round trip.
	Clock, Echo uint32

	// Round is the round of the prices that are sent, or that a report answers.
	Round uint64
	// Counted, in Prices, is one more than the Round of the receiver's report that
	// went into them, or 0 if none did.
	Counted uint64
	// NewestRound, in a Report, is the latest round of any prices that the sender holds.
	NewestRound uint64

	Quotes       []LinkQuote
	Demands      []LinkDemand
	Observations []LinkObservation
	Routes       []Route

	Orders   []Order
	Averages []Average
	Replies  []Reply
	// HasState says that Capacities and FlowDemands are there, and complete.
	HasState    bool
	Capacities  []LinkCapacity
	FlowDemands []FlowDemand
}

// Clone returns a message that shares none of the lists which a node fills anew for
// each: Quotes, Demands and Observations.
func (m *Message) Clone() Message {
	c := *m
	c.Quotes, c.Demands, c.Observations = slices.Clone(m.Quotes), slices.Clone(m.Demands), slices.Clone(m.Observations)
	for i := range c.Quotes {
		c.Quotes[i].States = slices.Clone(c.Quotes[i].States)
	}
	for i := range c.Observations {
		c.Observations[i].Flows = slices.Clone(c.Observations[i].Flows)
	}
	return c
}

// LinkQuote is the price of one of the sender's links.
type LinkQuote struct {
	Link string
	// Price and Scale are those of the solver's Quote.
	Price, Scale float64
	// Growth is the capacity over the sum of what the flows were last granted: the
	// factor by which all of them could rise at once.
	Growth float64

	// The rest is only in Prices, from revision [Schedulers] on. Room is the Mbit/s that nobody
	// was granted. States are those of the receiver's flows, unless they are [Unscheduled].
	Room       float64
	Scheduling Scheduling
	States     FlowStates
}

// LinkDemand is the demand of all the sender's flows on one of the receiver's links.
type LinkDemand struct {
	Link string
	// These are the fields of the solver's Demand.
	Load, Reserved, Slope, Held, Drift, Average float64
	// In Mbit/s: Granted is their share of the last round, less what they have
	// since let go; Allowed is the sum of their buckets; Sent is what they send.
	Granted, Allowed, Sent float64
}

// LinkObservation says what one of the sender's links has carried of some of the
// receiver's flows. It says nothing of the others.
type LinkObservation struct {
	Link string
	// WholePeriod says that it covers one. If not, its flows have just appeared.
	WholePeriod bool
	Flows       []FlowObservation
}

// FlowObservation is a flow on a link, or its absence.
type FlowObservation struct {
	Flow   FlowID
	Absent bool
	// Rate is in bits a second, or 0 unless the flow was there for the whole period.
	Rate uint64
}

// Route is a learned path.
type Route struct {
	Flow FlowID
	Hops []Hop
}

// Hop is a link of a path, and the share of the flow that crosses it.
type Hop struct {
	Link  string
	Share float64
}

// Order is one step of the mirror method, with the fields of the solver's Order.
type Order struct {
	Flow            FlowID
	Serial          uint64
	Rate, Gain, Cut float64
}

// Reply is the outcome of an Order, with the fields of the solver's Reply.
type Reply struct {
	Serial           uint64
	Rate, Min, Bound float64
}

// Average is the coordinator's averaged rate for a flow, and the price of its path.
type Average struct {
	Flow        FlowID
	Mbit, Price float64
}

// LinkCapacity is what is left of a link for managed flows.
type LinkCapacity struct {
	Link string
	Mbit float64
}

// FlowDemand is a flow that is not idle. Mbit is its demand, or 0 if it is greedy.
type FlowDemand struct {
	Flow FlowID
	Mbit float64
}
