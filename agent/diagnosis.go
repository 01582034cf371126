package agent

import (
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/text/label"
)

const (
	// unmatchedAfter gives a flow that is merely quiet time for its first packet.
	unmatchedAfter = time.Minute
	// rewordAfter keeps a problem whose wording varies from flooding the log.
	rewordAfter = 10 * time.Second
	// badMessageLasts makes one problem of bad messages that come now and then.
	badMessageLasts = 10 * time.Second
	// namesShown keeps a problem to about a line.
	namesShown = 8
)

// diagnosis words a node's problems, and logs each when it begins and when it ends.
type diagnosis struct {
	name string
	log  *slog.Logger
	// logged is by topic: a problem keeps its topic when its wording changes.
	logged map[string]loggedProblem

	// reloadErr is why the latest version of the file is not in force.
	reloadErr error
	// badMessage is why a control message was lately ignored.
	badMessage      error
	badMessageUntil time.Duration
	// unmatchedAt is when to warn of flows without a packet, or 0 once that is done.
	unmatchedAt time.Duration
}

type loggedProblem struct {
	text string
	at   time.Duration
}

// findings is what the agent's parts say of themselves.
type findings struct {
	datapath map[string]error
	bus      error
	rounds   control.Trouble
	// inFile says that the file in force names this node.
	inFile bool
}

func (d *diagnosis) noteBadMessage(err error, now time.Duration) {
	d.badMessage, d.badMessageUntil = err, now+badMessageLasts
}

// update logs what has changed, and lists what is wrong now.
func (d *diagnosis) update(f findings, now time.Duration) []string {
	problems := d.describe(f, now)
	d.logChanges(problems, now)
	if d.reloadErr != nil { // The log has had this at each attempt.
		cause, _, _ := strings.Cut(d.reloadErr.Error(), "\n")
		problems["reload"] = "the network file on disk is not in force: " + cause
	}
	return slices.Sorted(maps.Values(problems))
}

// describe gives the text of each problem, by topic.
func (d *diagnosis) describe(f findings, now time.Duration) map[string]string {
	problems := map[string]string{}
	for topic, err := range f.datapath {
		problems[topic] = err.Error()
	}
	for _, err := range unjoin(f.bus) {
		problems[busTopic(err)] = err.Error()
	}
	_, cutOff := problems[connectionTopic]
	if cutOff {
		f.rounds.Missing = nil
	}
	for what, names := range map[string][]string{
		"no answer from the agents of":                 f.rounds.Missing,
		"another version of the network file is on":    f.rounds.OtherFile,
		"the minimums of their flows do not fit links": f.rounds.Overbooked,
		"the traffic contradicts declared paths":       f.rounds.Conflicts,
		"packets get past their flows' buckets":        f.rounds.Escapes,
	} {
		if len(names) > 0 {
			problems[what] = what + ": " + label.Some(names, namesShown)
		}
	}
	if !f.inFile {
		problems["absent"] = "the network file no longer has node " + d.name + ", so nothing is shaped here"
	}
	if f.rounds.Stalled && !cutOff && len(f.rounds.Missing) == 0 {
		problems["stalled"] = "the rounds are waiting for another node, so flows here are capped at their safe rates"
	}
	if f.rounds.Duplicate {
		problems["duplicate"] = "another agent runs as node " + d.name
	}
	if f.rounds.Silent {
		problems["silent"] = "this agent started later than its duplicate, and keeps out of the rounds"
	}
	if now < d.badMessageUntil {
		problems["messages"] = d.badMessage.Error()
	}
	return problems
}

// connectionTopic is that of the problem which explains why no other node is heard.
const connectionTopic = "NATS"

func busTopic(err error) string {
	switch {
	case errors.Is(err, bus.ErrNotListening):
		return "NATS server"
	case errors.Is(err, bus.ErrNotSent):
		return "NATS message"
	}
	return connectionTopic
}

// unjoin undoes [errors.Join].
func unjoin(err error) []error {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return joined.Unwrap()
	}
	if err != nil {
		return []error{err}
	}
	return nil
}

func (d *diagnosis) logChanges(problems map[string]string, now time.Duration) {
	for _, topic := range slices.Sorted(maps.Keys(problems)) {
		if last, known := d.logged[topic]; !known || last.text != problems[topic] && now-last.at > rewordAfter {
			d.log.Warn(problems[topic])
			d.logged[topic] = loggedProblem{problems[topic], now}
		}
	}
	for topic, last := range d.logged {
		if _, lasts := problems[topic]; !lasts {
			d.log.Info("resolved", "was", last.text)
			delete(d.logged, topic)
		}
	}
}

// expectPackets starts the wait after which warnOfUnmatched speaks, once.
func (d *diagnosis) expectPackets(now time.Duration) { d.unmatchedAt = now + unmatchedAfter }

func (d *diagnosis) warnOfUnmatched(m *meter, now time.Duration) {
	if d.unmatchedAt == 0 || now < d.unmatchedAt {
		return
	}
	d.unmatchedAt = 0
	if names := m.unmatched(); len(names) > 0 {
		d.log.Warn("no packet has matched these flows; a match sees packets as they leave the interface, after NAT", "flows", label.Some(names, namesShown))
	}
}
