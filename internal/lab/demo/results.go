package demo

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fairway-net/fairway/internal/lab"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/internal/tools/report"
	"github.com/fairway-net/fairway/network"
)

// tolerance is how far a flow may be from its optimum.
const tolerance = 0.03

// results has the phases: without agents, with them, while a flow is away, and
// after it is back.
type results struct {
	without, with, away, back phase
}

func (p phase) deviation(i int) float64 {
	if p.optimum[i] == 0 {
		return 0 // It was off.
	}
	return float64(p.rates[i]/p.optimum[i]) - 1
}

// misses describes the flows that are beyond the tolerance.
func (p phase) misses() (missed []string) {
	for i, flow := range flows {
		if !(math.Abs(p.deviation(i)) <= tolerance) {
			missed = append(missed, fmt.Sprintf("%s by %+.1f%%", flow.name, 100*p.deviation(i)))
		}
	}
	return missed
}

// verdict is an error that names the flows that missed, if any did.
func (r results) verdict() error {
	var missed []string
	for n, p := range []phase{r.with, r.away, r.back} {
		when := []string{"", " while " + flows[leaver].name + " was away", " after the return"}[n]
		for _, miss := range p.misses() {
			missed = append(missed, miss+when)
		}
	}
	if len(missed) > 0 {
		return fmt.Errorf("%w: %s", lab.ErrMissed, strings.Join(missed, ", "))
	}
	return nil
}

func mbit(rate network.Rate) string { return fmt.Sprintf("%7.2f", rate/network.Mbit) }

func (p phase) cells(i int) []string {
	return []string{mbit(p.optimum[i]), mbit(p.rates[i]), fmt.Sprintf("%+5.1f%%", 100*p.deviation(i))}
}

func (r results) write(w io.Writer) error {
	out := bufio.NewWriter(w)
	_, _ = fmt.Fprintln(out, "Delivered rates in Mbit/s, headers included, without and with agents:")
	table := report.NewTable(out, "FLOW", "SENDER", "PATH", "WEIGHT", "WITHOUT", "OPTIMUM", "   WITH", "OFF BY")
	for i, flow := range flows {
		sender := "TCP"
		if flow.udp > 0 {
			sender = fmt.Sprintf("UDP at %.0f", flow.udp/network.Mbit)
		}
		about := []string{flow.name, sender, strings.ReplaceAll(flow.path, " ", ""), strconv.Itoa(flow.weight), mbit(r.without.rates[i])}
		table.Row(append(about, r.with.cells(i)...)...)
	}
	table.End()
	_, _ = fmt.Fprintf(out, "While %s was away, and after it was back:\n", flows[leaver].name)
	table = report.NewTable(out, "FLOW", "OPTIMUM", "   AWAY", "OFF BY", "OPTIMUM", "   BACK", "OFF BY")
	for i, flow := range flows {
		table.Row(slices.Concat([]string{flow.name}, r.away.cells(i), r.back.cells(i))...)
	}
	table.End()
	table = report.NewTable(out, "DELAY UNDER LOAD, h1 TO h4", "MEDIAN", "95TH PERCENTILE")
	delay := func(name string, d traffic.Delay) {
		if d.Samples == 0 {
			table.Row(name, "all lost", "all lost")
			return
		}
		ms := func(d time.Duration) string { return fmt.Sprintf("%.2f ms", d.Seconds()*1000) }
		table.Row(name, ms(d.Median), ms(d.P95))
	}
	delay("without agents", r.without.delay)
	delay("with agents", r.with.delay)
	table.End()
	if r.verdict() == nil {
		_, _ = fmt.Fprintf(out, "With the agents, every flow is within %.0f%% of its optimum.\n", 100*tolerance)
	}
	return out.Flush()
}
