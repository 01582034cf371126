package method

import (
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
)

// Epoch counts the changes of the problem that any node has noticed. It spreads with every
// message, so that all nodes start again together.
type Epoch uint64

// Raise says that the problem has changed.
func (e *Epoch) Raise() { *e++ }

// problemID tells one state of the problem from another.
type problemID struct {
	routing *catalog.Routing
	epoch   Epoch
}

// start is the problem for which a stepper was made. The averages of the paper's methods
// would take far longer to forget an old problem than to solve the new one.
type start struct {
	problemID
	at time.Duration
}

// restartDue reports whether the stepper should be made again now.
func (s start) restartDue(current problemID, now time.Duration) bool {
	return s.problemID != current && now >= s.at+restartGap
}
