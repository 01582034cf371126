package view

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/fairway-net/fairway/bus"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

func TestAHealthyNetworkHasNoMarks(t *testing.T) {
	w := newWorld(t)
	text := tables(t, w.snapshot(w.all()), 0)
	wantAll(t, text, "backup h1 20 Mbit/s 20 Mbit/s - - - 0.05 core access core", "core r1 100 Mbit/s 100 Mbit/s 100% - - - - 10 Mbit/s 0.05", "2 of 2 nodes")
	if strings.ContainsAny(text, "!\x1b") {
		t.Errorf("marks or colour in:\n%s", text)
	}
}

func TestFaultsStandOutWithoutColour(t *testing.T) {
	for _, test := range []struct {
		fault        func(*world)
		row, warning string
	}{
		{func(w *world) { w.r1.State, w.r1.Problems = "degraded", []string{"eth0 is down"} }, "! r1 DEGRADED", "! r1 degraded: eth0 is down"},
		{func(w *world) { w.r1.State = "stopped" }, "! voice r1 - - - - - - STOPPED", "! stopped nodes: r1"},
		{func(w *world) { w.r1.File = "11111111" }, "! r1 running 11111111 - OTHER FILE", "than this one (0000abcd): r1"},
		{func(w *world) { w.r1.DryRun = true }, "demand DRY RUN", "which shape nothing: r1"},
		{func(w *world) { w.web.LimitedBy = "fallback" }, "0.05 FALLBACK", "a price or a path: web"},
		{func(w *world) { w.web.Matched = false }, "0.05 NEVER MATCHED", "never matched a packet: web"},
		{func(w *world) { w.web.PathConflict = "crosses x" }, "core CONFLICT", "contradicts their path: web"},
		{func(w *world) { w.core.Load = 130e6 }, "! core r1 130 Mbit/s", "overloaded links: core"},
		{func(w *world) { w.web.Name = "www" }, "! web h1 - - - - - - UNREPORTED", "not in this network file: flow www"},
	} {
		w := newWorld(t)
		test.fault(w)
		wantAll(t, tables(t, w.snapshot(w.all()), 0), test.row, test.warning)
	}
}

func TestSilenceGoesByArrival(t *testing.T) {
	w, start := newWorld(t), time.Now()
	w.h1.Time, w.r1.Time = start.Add(-time.Hour), start.Add(time.Hour)
	b, later := w.board(start, w.all()), start.Add(3*time.Second)
	for _, s := range w.ofH1() {
		b.record(s, later)
	}
	wantAll(t, tables(t, b.at(later), 0), "! silent nodes: r1", "! r1 SILENT - - - last heard 3s ago", "! core r1 SILENT", "h1 running")
	wantAll(t, tables(t, b.at(later.Add(5*time.Second)), 0), "nothing heard for 5s")
	if n := NewBoard(w.file, "", start).at(start).Warnings(); n != 0 {
		t.Errorf("%d warnings before any report was due", n)
	}
}

func TestGatherWaitsOnlyForWhatIsMissing(t *testing.T) {
	w := newWorld(t)
	gather := func(reports []bus.Status, limit time.Duration) *Snapshot {
		statuses := make(chan bus.Status, len(reports))
		for _, s := range reports {
			statuses <- s
		}
		s, err := NewBoard(w.file, "0000abcd", time.Now()).Gather(t.Context(), statuses, limit)
		Check(t, err)
		return s
	}
	start := time.Now()
	if s := gather(w.all(), time.Minute); s.Warnings() > 0 || time.Since(start) > 30*time.Second {
		t.Errorf("after %v: %v", time.Since(start), s.warnings())
	}
	wantAll(t, tables(t, gather(slices.Concat(w.ofH1(), w.ofH1()), 200*time.Millisecond), 0), "silent nodes: r1")
	if gather(nil, time.Millisecond).Heard() {
		t.Error("heard an agent where there is none")
	}
}

func TestJSONKeepsOrderAndKeysForSilentEntries(t *testing.T) {
	w := newWorld(t)
	reports := w.ofH1()
	slices.Reverse(reports)
	var out strings.Builder
	Check(t, w.snapshot(reports).WriteJSON(&out))
	var object map[string][]map[string]json.RawMessage
	Check(t, json.Unmarshal([]byte(out.String()), &object))
	var got []string
	for _, e := range slices.Concat(object["flows"], object["links"]) {
		got = append(got, fmt.Sprintf("%s %s%s %s", e["name"], e["rate_bps"], e["load_bps"], e["silent"]))
	}
	want := []string{`"backup" 20000000 `, `"web" 60000000 `, `"capped" 5000000 `, `"voice" null true`, `"access" 80000000 `, `"core" null true`}
	if len(object) != 3 || !slices.Equal(got, want) {
		t.Fatalf("got %q from %s", got, &out)
	}
	for kind, entries := range object {
		for key := range entries[0] {
			if _, has := entries[len(entries)-1][key]; !has {
				t.Errorf("the silent entry of %s lacks %s", kind, key)
			}
		}
	}
}

func TestTextFromTheNetworkIsHarmlessAndBounded(t *testing.T) {
	w := newWorld(t)
	bad := "\x1b[2J\r\n\a\u009b\u202e\xff" + strings.Repeat("x", 1e4)
	many := make([]string, 1000)
	for i := range many {
		many[i] = fmt.Sprint(i, bad[:100])
	}
	w.backup.Node, w.backup.LimitedBy, w.backup.PathConflict, w.backup.Path = bad, bad, bad, many
	w.web.Shares, w.web.Measured, w.web.Rate = []float64{-1}, 1e308, -5
	w.core.Node, w.core.Capacity = bad, 0
	w.h1.State, w.h1.File, w.r1.Version, w.r1.Problems = bad, bad, bad, many
	w.r1.Interfaces, w.core.Scheduling = []bus.InterfaceStatus{{Name: bad, Shaping: bad, Reason: bad}}, bad
	w.web.Queue = &bus.Queue{QueueBytes: math.MaxUint64, QueueSeconds: 1e308, Dropped: math.MaxUint64}
	w.core.RootQueue, w.web.Ceiling = &bus.RootQueue{RootQueueBytes: math.MaxUint64}, 1e308
	reports := w.all()
	for _, name := range many {
		reports = append(reports, bus.FlowStatus{Name: name}, bus.NodeStatus{Name: name})
	}
	s := w.snapshot(reports)
	var out strings.Builder
	out.WriteString(tables(t, s, 0) + CleanError(errors.New(bad)).Error() + sparkline(&s.flows[1]).text + bar(&s.links[1]).text)
	Check(t, s.WriteJSON(&out))
	for i := range s.flows {
		Check(t, s.Explain(t.Context(), Output{Writer: &out}, i))
	}
	if at := strings.IndexFunc(out.String(), func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }); at >= 0 {
		t.Errorf("the output has %.20q", out.String()[at:])
	}
	if out.Len() > 50_000 || len(s.unknownNames) > maxUnknownNames {
		t.Errorf("%d bytes of output, and %d unknown names kept", out.Len(), len(s.unknownNames))
	}
}

func TestWrappingKeepsARateWithItsUnit(t *testing.T) {
	got := wrap("! ", span{text: "it sends 20 Mbit/s, or so"}, 15)
	if want := []line{{{text: "! it sends"}}, {{text: "  20 Mbit/s, or"}}, {{text: "  so"}}}; !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("got %v", got)
	}
}

func TestTablesFitTheTerminal(t *testing.T) {
	w := newWorld(t)
	w.web.Matched, w.r1.Problems = false, []string{strings.Repeat("a long story ", 20)}
	s := w.snapshot(w.all())
	for width := 40; width < 140; width++ {
		text := tables(t, s, width)
		wantAll(t, text, "! web", "20 Mbit/s", "DEGRADED")
		for l := range strings.SplitSeq(text, "\n") {
			if length(l) > width {
				t.Fatalf("over %d wide: %q", width, l)
			}
		}
	}
}
