package main

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// tally has the results of each test, from every machine and build that ran it.
type tally map[testID]map[action]string

func newTally(declared []testID) tally {
	t := tally{}
	for _, id := range declared {
		t[id] = map[action]string{}
	}
	return t
}

func (t tally) add(r result) {
	if r.Test == "" && r.action != fail {
		return
	}
	if t[r.testID] == nil {
		t[r.testID] = map[action]string{}
	}
	t[r.testID][r.action] = r.output
}

// report names each test that has not passed. The excuse may be nil.
func (t tally) report(w io.Writer, excuse *regexp.Regexp) error {
	var text strings.Builder
	var passes, failures, excused int
	for _, id := range sortedIDs(t) {
		_, failed := t[id][fail]
		_, passed := t[id][pass]
		reason, skipped := t[id][skip]
		switch {
		case failed:
			failures++
			fmt.Fprintf(&text, "%v failed\n", id)
		case passed:
			passes++
		case skipped && excuse != nil && excuse.MatchString(reason):
			excused++
			fmt.Fprintf(&text, "%v was skipped, and is excused\n", id)
		case skipped:
			failures++
			fmt.Fprintf(&text, "%v was skipped, and ran nowhere else:\n%s", id, reason)
		default:
			failures++
			fmt.Fprintf(&text, "%v never started\n", id)
		}
	}
	_, err := fmt.Fprintf(w, "%s%d passed, %d failed, %d skipped\n", &text, passes, failures, excused)
	if failures > 0 || passes == 0 {
		return errors.New("every test must pass on this host or in the VM; scripts/vm-test lists the packages that it runs")
	}
	return err
}
