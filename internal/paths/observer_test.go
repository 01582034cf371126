package paths

import (
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

func TestWhatAnObserverReports(t *testing.T) {
	// A period has much of the flow (#), one packet (.), or none ( ); in one marked "r" it has
	// much, and its route changes. Its report says present (+) or absent (-), or there is none.
	for name, row := range map[string]struct {
		share            float64
		periods, reports string
	}{
		"a quiet flow":               {1, "######", "      "},
		"one that stops is watched":  {1, "#      ", " ----  "},
		"a stray packet is no stop":  {1, "#.   ", "     "},
		"a missing one that is back": {1, "#      ###", " ----  +  "},
		"one whose route changes":    {1, "#r#####", " ++++  "},
		"a split one":                {0.5, "###", "+++"},
		"one off its known path":     {0, "##  ", "++  "},
	} {
		p := plan(t, "links: [{name: x, node: r, interface: e0, capacity: 100mbit}]\nflows: [{name: f, node: h}]")
		var table Table
		table.Configure(p.Catalog)
		table.setAnnounced("h", []wire.Route{{Flow: p.Flows[0].ID, Hops: []wire.Hop{{Link: "x", Share: row.share}}}})
		var links estimate.Links
		links.Configure(p, "r", false)
		var report string
		o := NewObserver(peers.NewEndpoint("r", 1, func(_ string, m *wire.Message) {
			report = map[bool]string{false: "+", true: "-"}[m.Observations[0].Flows[0].Absent]
		}), &table, &links)
		o.Configure()

		const warmUp = "######"
		got, link, now := "", links.All[0], time.Duration(0)
		for _, period := range warmUp + row.periods {
			if period == 'r' {
				o.Watch(&p.Flows[0])
			}
			counted := sample.Link{Counted: true}
			if bytes := map[rune]uint64{'#': 1e6, 'r': 1e6, '.': 1500}[period]; bytes > 0 {
				counted.Flows = []sample.Crossing{{Flow: &p.Flows[0], Bytes: bytes}}
			}
			now += estimate.Period
			links.Add(&sample.Traffic{Elapsed: estimate.Period, Links: []sample.Link{counted}})
			measured, _ := link.EnsureAccount("h").Rates()
			link.RecordUsage(link.EnsureAccount("h"), network.Gbit, measured, now) // The node's total adds up.
			report = " "
			o.Send(now)
			got += report
		}
		if got[len(warmUp):] != row.reports || got[:watchPeriods] != "++++" {
			t.Errorf("%s: %q gives the reports %q, want %q after the warm-up", name, row.periods, got, row.reports)
		}
	}
}
