package agent

import (
	"maps"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/text/label"
)

// unmatchedAfter is when to point out flows that have had no packet.
const unmatchedAfter = time.Minute

func (o *observer) refused(err error) { o.refusal, o.refusalUntil = err, o.now()+rewordAfter }

// problems gathers what is wrong with the host, the connection and the rounds.
func (o *observer) problems() problems {
	current := problems{}
	maps.Copy(current, o.host.problems)
	disconnected := o.bus.Health()
	current.set("NATS", disconnected)
	trouble := o.node.Trouble()
	if disconnected != nil {
		trouble.Missing = nil
	}
	for what, list := range map[string][]string{
		"no answer from the agents of":                 trouble.Missing,
		"another version of the network file is on":    trouble.OtherFile,
		"the minimums of their flows do not fit links": trouble.Overbooked,
		"the traffic contradicts declared paths":       trouble.Conflicts,
	} {
		if len(list) > 0 {
			current[what] = what + ": " + some(list)
		}
	}
	if !o.plan.HasNode(o.config.Node) {
		current["absent"] = "the network file no longer has node " + o.config.Node + ", so nothing is shaped here"
	}
	if trouble.Twin {
		current["twin"] = "another agent runs as node " + o.config.Node
	}
	if trouble.Silent {
		current["silent"] = "this agent started later than its twin, and keeps out of the rounds"
	}
	if o.now() < o.refusalUntil {
		current.set("messages", o.refusal)
	}
	return current
}

func (o *observer) pointOutUnmatched() {
	if o.pointOutAt == 0 || o.now() < o.pointOutAt {
		return
	}
	o.pointOutAt = 0
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(o.matched)), func(name string) bool { return o.matched[name] })
	if len(names) > 0 {
		o.journal.log.Warn("no packet has matched these flows; a match sees packets as they leave the interface, after NAT", "flows", some(names))
	}
}

// some lists the first few names.
func some(names []string) string { return label.Some(names, 8) }
