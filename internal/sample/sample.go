// Package sample is what a node's counters saw in one short period. The datapath and
// the simulator make samples, and the estimators read them.
package sample

import (
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
)

// Traffic is one sample of a node. Its maker fills the same lists again for the next,
// so a reader must not keep them.
type Traffic struct {
	Elapsed time.Duration
	// Flows follows [catalog.Catalog.FlowsOf], and Links follows [catalog.Catalog.LinksOf],
	// of the catalog in force.
	Flows []Flow
	Links []Link
}

// Flow is the bytes that came to a flow's bucket, those that left it, and the part of
// those which had to wait.
type Flow struct {
	Offered, Sent, Waited uint64
}

// Link is the bytes that were sent to a link.
type Link struct {
	// Counted is false for a budget, and while the link's interface is missing. The
	// sample then cannot say that a flow is not there.
	Counted bool
	// Flows has the flows, of any node, that sent something.
	Flows     []Crossing
	Unmatched uint64
	// Scheduled has the flows that the link's scheduler queues, in the file's order. Its maker
	// does not change it, but gives another list.
	Scheduled []*catalog.Flow
}

// Crossing is one flow's bytes on a link.
type Crossing struct {
	Flow  *catalog.Flow
	Bytes uint64
	// Offered and Waited are as for a [Flow], if it has a bucket at the link.
	Offered, Waited uint64
}

// Glance is a look at one of the node's flows between two samples.
type Glance struct {
	// Flow is a position in [Traffic.Flows].
	Flow int
	// Sent is a running total, which may start again.
	Sent uint64
}

// Total is all the bytes.
func (l *Link) Total() uint64 {
	total := l.Unmatched
	for _, crossing := range l.Flows {
		total += crossing.Bytes
	}
	return total
}
