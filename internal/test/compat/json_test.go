package compat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/test/release"
)

// addJSON notes the place and the type of every value in a JSON text.
func (f facts) addJSON(place string, text []byte) error {
	text = bytes.TrimSpace(text)
	if !json.Valid(text) {
		return fmt.Errorf("%s is not JSON: %s", place, text)
	}
	var kind string
	var members map[string]json.RawMessage
	var elements []json.RawMessage
	var err error
	switch text[0] {
	case '{':
		kind, err = "an object", json.Unmarshal(text, &members)
	case '[':
		kind, err = "a list", json.Unmarshal(text, &elements)
	case '"':
		kind = "a string"
		if new(time.Time).UnmarshalJSON(text) == nil {
			kind = "a time"
		}
	case 't', 'f':
		kind = "a boolean"
	case 'n':
		kind = "null"
	default:
		kind = "a number"
	}
	f.add("%s is %s", place, kind)
	// The parts of valid JSON are valid.
	for name, member := range members {
		_ = f.addJSON(place+"."+name, member)
	}
	for _, element := range elements {
		_ = f.addJSON(place+"[]", element)
	}
	return err
}

// listsFilled returns an error if a list was always empty, which hides its elements' fields.
func (f facts) listsFilled() error {
	filled := facts{}
	for fact := range f {
		if place, _, _ := strings.Cut(fact, " is "); strings.HasSuffix(place, "[]") {
			filled.add("%s is a list", strings.TrimSuffix(place, "[]"))
		}
	}
	for fact := range f {
		if strings.HasSuffix(fact, " is a list") && !filled[fact] {
			return fmt.Errorf("%s, and was always empty", fact)
		}
	}
	return nil
}

// jsonCommands has arguments for each command that has --json, apart from status,
// which [TestLiveNetwork] runs. Paths start at the top of a release's source.
func jsonCommands(t *testing.T) map[string][]string {
	capture, err := filepath.Abs(release.Root + "/internal/tools/capture/testdata/snap.pcap")
	Check(t, err)
	return map[string][]string{
		"solve":    {"examples/two-routers.yaml"},
		"simulate": {"examples/two-routers.yaml"},
		"classify": {"--config", "examples/single-host.yaml", capture},
	}
}

func TestJSONOutputs(t *testing.T) {
	eachRelease(t, func(t *testing.T, released release.Build) {
		known := jsonCommands(t)
		for fact := range commands(t, released) {
			command, hasJSON := strings.CutSuffix(strings.TrimPrefix(fact, "fairway "), " --json is of type bool")
			if hasJSON && command != "status" && known[command] == nil {
				t.Errorf("the release has %s --json; add it to jsonCommands", command)
			}
		}
		kept(t, released, func(b release.Build) facts {
			f := facts{}
			for command, args := range known {
				if !commands(t, released)["fairway "+command+" --json is of type bool"] {
					continue // It came with a later release.
				}
				output, err := release.Output(released.Source, b.Binary, append([]string{command, "--json"}, args...)...)
				Check(t, err)
				Check(t, f.addJSON(command, output))
			}
			Check(t, f.listsFilled())
			return f
		})
	})
}

func TestBreaksOfJSONAreFound(t *testing.T) {
	const original = `{"flows": [{"rate": 1, "time": "2026-01-02T03:04:05Z"}, {"rate": null, "silent": true}]}`
	shape := func(text string) facts {
		f := facts{}
		Check(t, f.addJSON("x", []byte(text)))
		return f
	}
	for _, c := range []struct{ from, to, lost string }{
		{`"rate": 1`, `"rate": 2.5, "more": []`, ""},
		{`"rate": 1`, `"speed": 1`, "x.flows[].rate is a number"},
		{`"rate": 1`, `"rate": "1"`, "x.flows[].rate is a number"},
		{`"rate": null`, `"rate": 0`, "x.flows[].rate is null"},
		{`true`, `1`, "x.flows[].silent is a boolean"},
		{`T03:04:05Z`, ``, "x.flows[].time is a time"},
	} {
		err := shape(strings.Replace(original, c.from, c.to, 1)).cover(shape(original))
		if (err == nil) != (c.lost == "") || err != nil && !strings.HasSuffix(err.Error(), ":\n  "+c.lost) {
			t.Errorf("from %s to %s: got %v, want the loss of %q", c.from, c.to, err, c.lost)
		}
	}
	if shape(original).listsFilled() != nil || shape(`{"a": [1], "b": []}`).listsFilled() == nil {
		t.Error("an empty list is not told from a filled one")
	}
}
