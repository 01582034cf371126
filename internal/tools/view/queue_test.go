package view

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

const reportEvery = 500 * time.Millisecond

// queued is a world whose agents report queues, all of them empty.
func queued(t *testing.T) *world {
	w := newWorld(t)
	for _, f := range []*bus.FlowStatus{&w.backup, &w.web, &w.capped, &w.voice} {
		f.Queue = &bus.Queue{}
	}
	for _, l := range []*bus.LinkStatus{&w.access, &w.core} {
		l.Queue, l.RootQueue = &bus.Queue{}, &bus.RootQueue{}
	}
	w.h1.Interfaces = []bus.InterfaceStatus{{Name: "eth0", Shaping: "ifb"}}
	return w
}

// after takes so many rounds of reports. Like an agent, it reads the queues for every other one.
func (w *world) after(reports int, read func(w *world, second uint64)) *Snapshot {
	now := time.Now()
	b := w.board(now, nil)
	for i := range reports {
		now = now.Add(reportEvery)
		read(w, uint64(i/2))
		for _, s := range w.all() {
			b.record(s, now)
		}
	}
	return b.at(now)
}

func (w *world) coreRoot(bytes, dropped uint64, rate float64) {
	w.core.Queue = &bus.Queue{QueueBytes: bytes, QueueSeconds: 8 * float64(bytes) / w.core.Capacity, Dropped: dropped, DropRate: rate}
	w.core.RootQueue = &bus.RootQueue{RootQueueBytes: bytes, RootDropped: dropped, RootDropRate: rate}
}

func greedyBackup(w *world, second uint64) {
	w.backup.Queue = &bus.Queue{QueueBytes: 75_000, QueueSeconds: 0.03, Dropped: 9000 + 40*second, DropRate: 40}
}

func standingRoot(w *world, _ uint64) { w.coreRoot(250_000, 0, 0) }

func TestAFlowsOwnQueueIsShownAndIsNoFault(t *testing.T) {
	s := queued(t).after(5, greedyBackup)
	wantAll(t, tables(t, s, 0), "20 Mbit/s 30 ms 40 75 kB", "60 Mbit/s 0 ms 0 0 B")
	if s.Warnings() > 0 {
		t.Errorf("got %v", s.warnings())
	}
}

func TestOnlyTheRootQdiscsQueueIsAFault(t *testing.T) {
	for name, test := range map[string]struct {
		read    func(*world, uint64)
		warning string
	}{
		"standing":  {standingRoot, "standing queue in their root qdisc, which delays all traffic: core"},
		"dropping":  {func(w *world, second uint64) { w.coreRoot(0, 7*second, 7) }, "root qdisc drops packets: core"},
		"old drops": {func(w *world, _ uint64) { w.coreRoot(0, 1e6, 0) }, ""},
		"a burst":   {func(w *world, second uint64) { w.coreRoot(250_000*(second/2), 0, 0) }, ""},
		"short":     {func(w *world, _ uint64) { w.coreRoot(50_000, 0, 0) }, ""},
		"one frame on a slow link": {func(w *world, _ uint64) {
			w.core.Capacity, w.core.Load = 256e3, 250e3
			w.coreRoot(1514, 0, 0)
		}, ""},
		"in the scheduler": {func(w *world, second uint64) {
			w.core.Queue = &bus.Queue{QueueBytes: 500_000, QueueSeconds: 0.04, Dropped: 90 * second, DropRate: 90}
		}, ""},
	} {
		text := tables(t, queued(t).after(5, test.read), 0)
		if marked := strings.Contains(text, "! core"); marked != (test.warning != "") || !marked && strings.Contains(text, "!") {
			t.Errorf("%s:\n%s", name, text)
		}
		wantAll(t, text, test.warning)
	}
}

func TestGatherWaitsLongerOnlyForALongRootQueue(t *testing.T) {
	for name, test := range map[string]struct {
		read    func(*world, uint64)
		reports int
	}{
		"empty": {func(*world, uint64) {}, 1}, "drops": {greedyBackup, 1}, "root queue": {standingRoot, 3},
	} {
		w, now, reports := queued(t), time.Now(), 0
		for b := w.board(now, nil); !b.settled() && reports < 10; reports++ {
			test.read(w, uint64(reports/2))
			for _, s := range w.all() {
				b.record(s, now.Add(time.Duration(reports)*reportEvery))
			}
		}
		if reports != test.reports {
			t.Errorf("%s: settled after %d reports, want %d", name, reports, test.reports)
		}
	}
}

func TestQueuesAndShapingShowIn80Columns(t *testing.T) {
	w := queued(t)
	w.backup.Ceiling, w.backup.Measured = 90e6, 45e6
	w.core.Scheduling = bus.ScheduleAll
	w.r1.Interfaces = []bus.InterfaceStatus{{Name: "eth0", Shaping: "ifb", Reason: "it has a tbf qdisc"}, {Name: "eth1", Shaping: "fq"}}
	s := w.after(3, greedyBackup)
	wantAll(t, tables(t, s, 80), "20 Mbit/s+ 45 Mbit/s 30 ms 40", "USED QUEUE IN ROOT DROPS/S", "eth0 ifb, eth1 fq",
		`"+" marks`, "also wait at: core.", "because it has a tbf qdisc: eth0 on r1.")
	if s.Warnings() > 0 {
		t.Errorf("borrowing and a configured qdisc give %v", s.warnings())
	}
}

func TestJSONTellsUnknownQueuesFromEmptyOnes(t *testing.T) {
	w := queued(t)
	w.web.Queue = nil
	var out strings.Builder
	Check(t, w.after(3, func(w *world, second uint64) {
		greedyBackup(w, second)
		w.coreRoot(125_000, 3*second, 3)
	}).WriteJSON(&out))
	var object map[string][]map[string]json.RawMessage
	Check(t, json.Unmarshal([]byte(out.String()), &object))
	for _, test := range []struct {
		list         string
		index        int
		prefix, want string
	}{
		{"flows", 0, "", "75000 0.03 9040 40"}, {"flows", 1, "", "null null null null"}, {"flows", 2, "", "0 0 0 0"},
		{"links", 1, "", "125000 0.01 3 3"}, {"links", 1, "root_", "125000 0.01 3 3"},
	} {
		var got []string
		for _, key := range []string{"queue_bytes", "queue_seconds", "dropped_packets", "drops_per_second"} {
			got = append(got, string(object[test.list][test.index][test.prefix+key]))
		}
		if strings.Join(got, " ") != test.want {
			t.Errorf("%+v: got %q", test, got)
		}
	}
	wantAll(t, string(object["nodes"][0]["interfaces"]), `"shaping":"ifb"`)
}

func TestExplainQueuesAndAdvice(t *testing.T) {
	const schedule, replace = `"schedule: true"`, `set "root_qdisc: replace"`
	for name, test := range map[string]struct {
		read       func(*world, uint64)
		want, lack []string
	}{
		"a full counted link": {func(*world, uint64) {}, []string{schedule + " on link core", "long ones gain nothing"}, []string{"link access.", replace, "borrow"}},
		"a link with room":    {func(w *world, _ uint64) { w.core.Load = 30e6 }, nil, []string{schedule}},
		"a congested link":    {standingRoot, []string{"! core, root qdisc r1 20 ms 0 250 kB", "has a standing queue", "out of the root qdisc"}, nil},
		"congested by unmanaged traffic": {func(w *world, second uint64) {
			standingRoot(w, second)
			w.core.Unmanaged = 90e6
		}, []string{"give it a flow"}, []string{schedule}},
		"a budget": {func(w *world, _ uint64) { w.file.Links[1].Interface = "" }, nil, []string{schedule, "core, root"}},
		"agents without queues": {func(w *world, _ uint64) {
			w.backup.Queue, w.core.Queue, w.core.RootQueue = nil, nil, nil
		}, []string{"its bucket h1 - - -", "reports no queue"}, []string{schedule}},
		"a scheduled link": {func(w *world, second uint64) {
			w.core.Scheduling, w.core.Queue = bus.ScheduleAll, &bus.Queue{QueueBytes: 500_000, QueueSeconds: 0.04, Dropped: 12 * second, DropRate: 12}
			w.backup.Ceiling, w.backup.Measured = 98e6, 50e6
		}, []string{"core, all flows r1 40 ms 12 500 kB", "waits mostly there", "may borrow up to 98 Mbit/s", "30 Mbit/s more than its share"}, []string{schedule, "!"}},
		"held back before a scheduled link": {func(w *world, second uint64) {
			greedyBackup(w, second)
			w.core.Scheduling, w.backup.LimitedBy = bus.ScheduleAll, "access"
		}, []string{"can wait there too"}, []string{"mostly"}},
		"drops on IFB": {greedyBackup, []string{"its bucket h1 30 ms 40 75 kB", "are normal", replace}, []string{"!"}},
		"drops in the root HTB": {func(w *world, second uint64) {
			greedyBackup(w, second)
			w.h1.Interfaces = []bus.InterfaceStatus{{Name: "eth0", Shaping: "htb"}, {Name: "eth1", Shaping: "ifb"}}
		}, nil, []string{"IFB"}},
		"a root that stays": {func(w *world, second uint64) {
			greedyBackup(w, second)
			w.file.ReplaceRootQdisc, w.h1.Interfaces[0].Reason = true, "it has a cake qdisc"
		}, []string{"eth0 is shaped through IFB because it has a cake qdisc."}, []string{replace}},
	} {
		t.Run(name, func(t *testing.T) {
			var out strings.Builder
			Check(t, queued(t).after(3, test.read).Explain(t.Context(), Output{Writer: &out}, 0))
			wantAll(t, out.String(), test.want...)
			for _, part := range test.lack {
				if strings.Contains(out.String(), part) {
					t.Errorf("%q in:\n%s", part, &out)
				}
			}
		})
	}
}

func TestQueueFiguresKeepTheirWidth(t *testing.T) {
	for want, got := range map[string]string{
		"0.1 ms": delayText(1e-6), "10 ms": delayText(0.00996), "1.0 s": delayText(0.9996), ">999 s": delayText(1e9),
		"999 B": bytesText(999), "1.0 MB": bytesText(999_600), "0.5": dropsText(0.5), "250k": dropsText(250e3),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
