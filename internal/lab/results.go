package lab

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"time"

	"github.com/fairway-net/fairway/internal/lab/steady"
	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/tools/report"
	"github.com/fairway-net/fairway/network"
)

// Quorum is the percentage of the flows that must be within the tolerance.
const Quorum = 95

// ErrMissed is in the error of a run whose rates were too far from the optimum.
var ErrMissed = errors.New("the agents missed the optimum")

// Results are what the receivers read in one window.
type Results struct {
	plan      *Plan
	senders   []Sender
	tolerance float64
	rates     []network.Rate
	// from and to bound the window, counting from the start of the traffic.
	from, to time.Duration
	course   []moment
	// judge has had this window and those before it.
	judge steady.Judge
}

// moment is the sum of the delivered rates in the step up to some time.
type moment struct {
	at    time.Duration
	total network.Rate
}

func sum(rates []network.Rate) (total network.Rate) {
	for _, rate := range rates {
		total += rate
	}
	return total
}

func (r *Results) deviation(flow int) float64 {
	return float64(r.rates[flow]/r.plan.optimum[flow]) - 1
}

func (r *Results) met(flow int) bool {
	if r.plan.pricedOut(flow) {
		return float64(r.rates[flow]/trickle) <= 1+r.tolerance
	}
	return math.Abs(r.deviation(flow)) <= r.tolerance
}

func (r *Results) hits() (n int) {
	for flow := range r.rates {
		if r.met(flow) {
			n++
		}
	}
	return n
}

func (r *Results) score() string {
	return fmt.Sprintf("%d of %s within %s of the optimum", r.hits(), label.Count(len(r.rates), "flow"), percent(r.tolerance))
}

// quorate reports whether enough flows are within the tolerance in this window.
func (r *Results) quorate() bool { return 100*r.hits() >= Quorum*len(r.rates) }

func (r *Results) verdict() error {
	switch {
	case !r.quorate():
		return fmt.Errorf("%w: %s, and %d%% must be", ErrMissed, r.score(), Quorum)
	case !r.judge.Held():
		return fmt.Errorf("%w: they met it in the last %s, and must in %d in a row", ErrMissed, label.Count(r.judge.Streak(), "window"), r.judge.Needed())
	}
	return nil
}

func (s Sender) protocol() Traffic {
	if s.UDP > 0 {
		return UDP
	}
	return TCP
}

// WriteTable writes the flows, the links and the score.
func (r *Results) WriteTable(w io.Writer) error {
	out, file := bufio.NewWriter(w), r.plan.File
	optimal, delivered := make([]network.Rate, len(file.Links)), make([]network.Rate, len(file.Links))
	table := report.NewTable(out, "FLOW", "NODE", "SENDER", "OPTIMUM", "MEASURED", "OFF BY")
	for i, flow := range file.Flows {
		best, off := r.plan.optimum[i].String(), fmt.Sprintf("%+5.1f%%", 100*r.deviation(i))
		if r.plan.pricedOut(i) {
			best, off = "0", "priced out"
		}
		if !r.met(i) {
			off += "  missed"
		}
		table.Row(flow.Name, flow.Node, string(r.senders[i].protocol()), best, r.rates[i].String(), off)
		for _, link := range flow.Path {
			optimal[link] += r.plan.optimum[i]
			delivered[link] += r.rates[i]
		}
	}
	table.End()
	table = report.NewTable(out, "LINK", "NODE", "CAPACITY", "OPTIMUM", "ITS FLOWS", "USED")
	for i, link := range file.Links {
		table.Row(link.Name, link.Node, link.Capacity.String(), optimal[i].String(), delivered[i].String(), fmt.Sprintf("%5.1f%%", 100*delivered[i]/link.Capacity))
	}
	table.End()
	_, _ = fmt.Fprintf(out, "At the receivers, from %.0f s to %.0f s, at a scale of %s: %s.\n", r.from.Seconds(), r.to.Seconds(), fraction(r.plan.factor), r.score())
	return out.Flush()
}

// WriteCSV writes a row for each flow.
func (r *Results) WriteCSV(w io.Writer) error {
	rows := [][]string{{"flow", "node", "sender", "optimum_bps", "measured_bps", "deviation", "within_tolerance", "scale"}}
	for i, flow := range r.plan.File.Flows {
		deviation := ""
		if !r.plan.pricedOut(i) {
			deviation = fmt.Sprintf("%.5f", r.deviation(i))
		}
		rows = append(rows, []string{
			flow.Name, flow.Node, string(r.senders[i].protocol()), fmt.Sprintf("%.0f", r.plan.optimum[i]), fmt.Sprintf("%.0f", r.rates[i]),
			deviation, strconv.FormatBool(r.met(i)), fmt.Sprintf("%g", r.plan.factor),
		})
	}
	return csv.NewWriter(w).WriteAll(rows)
}
