package scheduler

import (
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
)

// Classes.
const (
	// A class is sure of guaranteedPart of its share with all flows active, above its minimum. The
	// rest goes by quanta, and leaves room for unmanaged load that the link has yet to measure.
	guaranteedPart = 0.9
	// The largest quantum is at most widestRatio times the least, so that no turn lasts long.
	widestRatio = 32
	// Shares up to farthestShare times the link still rank their flows.
	farthestShare = widestRatio * widestRatio
	// Quanta grow until a round of all active classes takes roundTime, so that fast links
	// need not split offloaded packets.
	roundTime = 2 * time.Millisecond
	// A class that the least quantum would give more than its share and tolerance gets a ceiling.
	tolerance = 0.005

	// Shares are worked out again every refreshEvery while any flow is active, and after a change.
	// Between two times lies leastPause, and costPerFlow for each flow, which holds that work under 1% of a core.
	leastPause   = 20 * time.Millisecond
	refreshEvery = 250 * time.Millisecond
	costPerFlow  = 20 * time.Microsecond
	// A flow is active for activeLasts after a packet. Among more than fewFlows, the class of
	// one that is not stays as it is, since each change is a write to the kernel.
	activeLasts = 10 * time.Second
	fewFlows    = 32
	// The link's price holds as long as it is within priceRange times what the counters suggest.
	priceRange = 2
	// halvings of the range of prices leave a millionth.
	halvings = 31
)

// Queues.
const (
	// The queue of a flow that is not backlogged is deep, and sized for lightPart of the link. It
	// stays deep for the first longestReply of a backlog.
	lightPart    = 0.5
	longestReply = time.Second
	// A queue stays sized for a flow's highest share of the last peakLasts. It is deep for deepLasts
	// after the flow has been held under pushedPart of that, and has come back.
	peakLasts  = 3 * time.Second
	pushedPart = 0.6
	deepLasts  = 30 * time.Second
)

// Backlogs.
const (
	// A flow is judged once it has been watched for judgeAfter, which is three samples, and was
	// entitled to judgeBits. A reply that is over sooner needs no price.
	judgeAfter = 70 * time.Millisecond
	judgeBits  = 8 * estimate.Frame
	// It is backlogged if it took takenPart of what it was entitled to, and waitingPart of that had
	// to wait. It stays so until it takes under keptPart twice in a row, or under stoppedPart once.
	takenPart   = 0.9
	waitingPart = 0.5
	keptPart    = 0.8
	stoppedPart = 0.4
)
