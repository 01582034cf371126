// Package steady tells rates that hold from rates that only pass by.
//
// Rates are measured in one window after another, and each window is good or a miss.
// A streak is good windows in a row. Misses before the first streak cost nothing,
// since the rates need time to get there. They hold once a streak is long enough.
//
// A stall of the machine ends a streak just as an oscillation does. The difference is
// that an oscillation ends every one. So a streak that ends early is no failure, but
// the next must make up for it, until the streaks are long enough on average. The
// first is forgiven, since rates may overshoot once on their way.
//
// Rates that miss at least once in every [Judge.Hold] windows therefore never hold,
// however long they are watched. What stays within the tolerance for that long, or
// averages out within a window, is not seen. A swing that takes two windows averages out
// too if it happens to be centred on them, unless the windows overlap.
package steady

// Judge follows one series of windows.
type Judge struct {
	// Hold is the length of the shortest streak that counts.
	Hold int

	streak, ended int
	// owed is by how many windows the streaks that have ended, after the first, fell
	// short of Hold in all.
	owed int
}

// Add takes the next window.
func (j *Judge) Add(good bool) {
	switch {
	case good:
		j.streak++
	case j.streak > 0:
		if j.ended > 0 {
			j.owed = max(j.owed+j.Hold-j.streak, 0)
		}
		j.streak, j.ended = 0, j.ended+1
	}
}

// Streak is the number of good windows since the last miss.
func (j *Judge) Streak() int { return j.streak }

// Needed is how long the current streak must get.
func (j *Judge) Needed() int { return j.Hold + j.owed }

// Held reports whether it has.
func (j *Judge) Held() bool { return j.streak >= j.Needed() }
