package view

import (
	"slices"
	"strings"
	"unicode"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/text/label"
)

// Bounds on what one report can make the board keep. Agents stay well within them.
const (
	maxName       = label.MaxName
	maxSentence   = 400
	maxProblems   = 16
	maxPath       = 256
	maxInterfaces = 256
	// maxUnknownHops is for links on one path that the file lacks.
	maxUnknownHops = 4
	maxRate        = 1e18
)

// clean makes text from the network safe for a terminal: one line of at most so
// many characters, with nothing that moves the cursor or reorders what follows.
func clean(text string, most int) string {
	var out strings.Builder
	for _, r := range text {
		if most--; most < 0 {
			return out.String() + "…"
		}
		switch {
		case unicode.IsSpace(r):
			r = ' '
		case !unicode.IsPrint(r):
			r = '?'
		}
		out.WriteRune(r)
	}
	return out.String()
}

func cleanRate(rate float64) float64 { return min(max(rate, 0), maxRate) }

func (s *Snapshot) cleanFlow(r bus.FlowStatus) bus.FlowStatus {
	r.Node, r.LimitedBy, r.PathConflict = clean(r.Node, maxName), clean(r.LimitedBy, maxName), clean(r.PathConflict, maxSentence)
	r.Rate, r.Measured, r.Price = cleanRate(r.Rate), cleanRate(r.Measured), max(r.Price, 0)
	r.Ceiling, r.Queue = cleanRate(r.Ceiling), cleanQueue(r.Queue)
	path, shares, unknown := r.Path, r.Shares, 0
	r.Path, r.Shares = []string{}, nil
	for at, name := range path[:min(len(path), maxPath)] {
		if i, known := s.linkIndex[name]; known {
			name = s.file.Links[i].Name // One copy serves every flow.
		} else {
			unknown++
			if unknown > maxUnknownHops {
				continue
			}
			name = clean(name, maxName)
		}
		if slices.Contains(r.Path, name) {
			continue
		}
		r.Path = append(r.Path, name)
		if len(shares) == len(path) {
			r.Shares = append(r.Shares, min(max(shares[at], 0), 1))
		}
	}
	return r
}

func cleanQueue(q *bus.Queue) *bus.Queue {
	if q == nil {
		return nil
	}
	cleaned := *q
	cleaned.QueueSeconds, cleaned.DropRate = max(q.QueueSeconds, 0), cleanRate(q.DropRate)
	return &cleaned
}

func cleanLink(r bus.LinkStatus) bus.LinkStatus {
	r.Scheduling, r.Queue = clean(r.Scheduling, maxName), cleanQueue(r.Queue)
	if r.RootQueue != nil {
		r.RootQueue = new(*r.RootQueue)
		r.RootDropRate = cleanRate(r.RootDropRate)
	}
	r.Node, r.Price = clean(r.Node, maxName), max(r.Price, 0)
	r.Capacity, r.Load, r.Unmanaged = cleanRate(r.Capacity), cleanRate(r.Load), cleanRate(r.Unmanaged)
	return r
}

func cleanNode(r bus.NodeStatus) bus.NodeStatus {
	r.Version, r.State, r.File = clean(r.Version, maxName), clean(r.State, maxName), clean(r.File, maxName)
	problems := make([]string, min(len(r.Problems), maxProblems))
	for i := range problems {
		problems[i] = clean(r.Problems[i], maxSentence)
	}
	r.Problems = problems
	r.Interfaces = slices.Clone(r.Interfaces[:min(len(r.Interfaces), maxInterfaces)])
	for at := range r.Interfaces {
		i := &r.Interfaces[at]
		i.Name, i.Shaping, i.Reason = clean(i.Name, maxName), clean(i.Shaping, maxName), clean(i.Reason, maxSentence)
	}
	return r
}

// CleanError makes an error that may quote a server safe to print.
func CleanError(err error) error { return cleanError{err} }

type cleanError struct{ cause error }

func (e cleanError) Error() string { return clean(e.cause.Error(), 4*maxSentence) }
func (e cleanError) Unwrap() error { return e.cause }
