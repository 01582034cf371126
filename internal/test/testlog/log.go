package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

// testID names a test or a subtest, or a whole package if Test is empty.
type testID struct{ Package, Test string }

func (id testID) String() string { return strings.TrimSpace(id.Package + " " + id.Test) }

func sortedIDs[V any](m map[testID]V) []testID {
	return slices.SortedFunc(maps.Keys(m), func(a, b testID) int { return strings.Compare(a.String(), b.String()) })
}

// action is the kind of an event, as `go doc cmd/test2json` lists them.
type action string

const (
	pass action = "pass"
	fail action = "fail"
	skip action = "skip"
)

// result is how a test or a package ended, and what it printed.
type result struct {
	testID
	action action
	output string
}

// readLog gives each result as it comes. A test that never ends has failed, as in
// a panic or a timeout. Text that belongs to no package, such as the compiler's,
// comes as a result with nothing but output.
func readLog(log io.Reader, each func(result)) error {
	running := map[testID][]string{}
	end := func(id testID, how action) {
		each(result{id, how, strings.Join(running[id], "")})
		delete(running, id)
	}
	lines := bufio.NewScanner(log)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() {
		var event struct {
			testID
			Action action
			Output string
		}
		if json.Unmarshal(lines.Bytes(), &event) != nil {
			event.Output = lines.Text() + "\n"
		}
		switch {
		case event.Package == "":
			each(result{output: event.Output})
		case event.Action == pass || event.Action == fail || event.Action == skip:
			end(event.testID, event.Action)
		case strings.HasPrefix(event.Output, "=== ") || event.Test == "" && event.Output == "PASS\n":
			// Only -v prints these.
		default:
			running[event.testID] = append(running[event.testID], event.Output)
		}
	}
	for _, id := range sortedIDs(running) {
		end(id, fail)
	}
	return lines.Err()
}

func show(w io.Writer, log io.Reader) error {
	return readLog(log, func(r result) {
		if r.Test == "" || r.action != pass {
			_, _ = fmt.Fprint(w, r.output)
		}
	})
}
