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

// version is one state of the problem.
type version struct {
	routing *catalog.Routing
	epoch   Epoch
}

// start is the problem for which a stepper was made. The averages of the paper's methods
// would take far longer to forget an old problem than to solve the new one.
type start struct {
	version
	at time.Duration
}

// restartDue reports whether the stepper should be made again now.
func (s start) restartDue(current version, now time.Duration) bool {
	return s.version != current && now >= s.at+restartGap
}
