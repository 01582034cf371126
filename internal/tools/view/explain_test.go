package view

import (
	"strings"
	"testing"

	"github.com/fairway-net/fairway/bus"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// The figures follow from splitting what is left of core by weight.
func TestExplain(t *testing.T) {
	const backup, web, capped, voice = 0, 1, 2, 3
	for _, test := range []struct {
		name    string
		flow    int
		reports func(*world) []bus.Status
		want    []string
	}{
		{"a link", backup, (*world).all, []string{
			"Link core limits it", "10 Mbit/s taken by unmanaged", "1 / 0.05 = 20 Mbit/s", "Competitors on core FLOW", "web h1 3 60 Mbit/s",
			"weight were 2, not 1 32 Mbit/s +60%", "min were 30 Mbit/s 30 Mbit/s", "core had 200 Mbit/s 45 Mbit/s",
			"core had no unmanaged load 22.5 Mbit/s", "web stopped 80 Mbit/s", "the optimum is 20 Mbit/s",
		}},
		{"max", capped, (*world).all, []string{"Its own max", "it had no max 17 Mbit/s"}},
		{"demand", voice, (*world).all, []string{"Its own demand", "it sent all it could 17 Mbit/s"}},
		{"min", backup, func(w *world) []bus.Status {
			w.file.Flows[backup].Min, w.backup.Rate, w.backup.Price = 50*network.Mbit, 50e6, 0.1
			return w.all()
		}, []string{"only 10 Mbit/s. Its min holds it at 50 Mbit/s", "not 1 50 Mbit/s none", "min were 75 Mbit/s 75 Mbit/s"}},
		{"a learned and split path", backup, func(w *world) []bus.Status {
			w.file.Flows[backup].Path, w.backup.Shares = nil, []float64{1, 0.5}
			return w.all()
		}, []string{"Path, learned", "0.05 50%", "the optimum is 40 Mbit/s"}},
		{"heavy unmanaged load", backup, func(w *world) []bus.Status {
			w.file.LeastShare, w.core.Unmanaged = 0.3, 95e6
			return w.all()
		}, []string{"the optimum is 5 Mbit/s"}},
		{"minimums that do not fit", backup, func(w *world) []bus.Status {
			w.file.Flows[backup].Min, w.file.Flows[web].Min = 60*network.Mbit, 60*network.Mbit
			return w.all()
		}, []string{"No figures can be given: on link core"}},
		{"fallback", backup, func(w *world) []bus.Status {
			w.backup.LimitedBy, w.web.LimitedBy = "fallback", "fallback"
			return w.ofH1()
		}, []string{"no price comes from core on r1", "safe rate", "sent all it could 23.75 Mbit/s"}},
		{"never matched", voice, func(w *world) []bus.Status {
			w.voice.Matched, w.voice.Measured = false, 0
			return w.all()
		}, []string{"No packet has matched", "after NAT", "it sent all it could 17 Mbit/s"}},
		{"a silent node", voice, (*world).ofH1, []string{"no known rate", "Node r1 is silent", "core r1 SILENT"}},
		{"faults on its way", web, func(w *world) []bus.Status {
			w.h1.DryRun, w.h1.File, w.r1.Problems, w.web.PathConflict = true, "other", []string{"eth0 is down"}, "crosses link x"
			return w.all()
		}, []string{"not enforced", "another network file", "r1 is degraded: eth0 is down", "crosses link x"}},
	} {
		t.Run(test.name, func(t *testing.T) {
			w := newWorld(t)
			var out strings.Builder
			Check(t, w.snapshot(test.reports(w)).Explain(t.Context(), Output{Writer: &out}, test.flow))
			wantAll(t, out.String(), test.want...)
		})
	}
}
