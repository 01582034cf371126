package main

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
)

// target bounds one column of a benchmark, in the rows whose names match.
type target struct {
	benchmark, rows, unit string
	bound                 bound
}

type bound struct {
	words string
	// excess is above 0 for a figure that misses, and the more so the worse it is.
	excess func(figure float64) float64
}

func atMost(limit float64) bound {
	return bound{"at most " + spell(limit), func(figure float64) float64 { return figure - limit }}
}

func atLeast(limit float64) bound {
	return bound{"at least " + spell(limit), func(figure float64) float64 { return limit - figure }}
}

func within(limit float64) bound {
	return bound{"within " + spell(limit), func(figure float64) float64 { return math.Abs(figure) - limit }}
}

var targets = []target{
	{"Packet", "", "x/10-flows", atMost(1.5)},
	{"Packet", "", "x/count-only", atMost(3)},
	{"CPUs", "^2 of", "x/two-CPUs", atMost(1.5)},
	{"CPUs", "", "kB", atMost(1000)},
	{"Ceiling", "^TCP", "%kept/unmatched", atLeast(90)},
	{"Accuracy", "", "%off/cubic", within(1)},
	{"Accuracy", "", "%off/UDP", within(1)},
	{"Update", "", "x/faster", atLeast(10)},
	{"Raise", "", "ms/silent", atMost(50)},
	{"Networkd", "", "%core", atMost(5)},
	{"Agent", "^100-", "%core", atMost(2)},
	{"Agent", "^100-", "MB-resident", atMost(40)},
	{"Agent", "^100-", "kbit/s-control", atMost(100)},
	{"Agent", "^4000-", "%core", atMost(20)},
	{"Agent", "^4000-", "MB-resident", atMost(100)},
	{"Messages", "", "kbit/s-in", atMost(100)},
	{"Messages", "", "kbit/s-out", atMost(100)},
	{"Binary", "", "MB", atMost(35)},
	{"Scale", "", "%worst", atMost(5)},
	{"Web", " (scheduled|own)$", "x/htb-median", atMost(1.1)},
	{"Web", " (scheduled|own)$", "x/htb-p99", atMost(1.3)},
	{"Web", " (scheduled|own)$", "%htb-use", atLeast(98)},
	{"Web", " counted$", "x/htb-median", atMost(1.5)},
	{"Web", " (counted|scheduled|own)$", "failed", atMost(0)},
	{"IdleLink", "", "x/none-median", atMost(1.05)},
	{"IdleLink", " (counted|scheduled|own)$", "failed", atMost(0)},
	{"Bursts", " (scheduled|own)$", "x/htb-median", atMost(1.1)},
	{"Bursts", " (scheduled|own)$", "x/htb-p99", atMost(1.3)},
	{"Bursts", " (scheduled|own)$", "%htb-use", atLeast(98)},
	{"Bursts", " counted$", "x/htb-median", atMost(1.5)},
	{"Bursts", " (scheduled|own)$", "ms-ping-p99", atMost(3)},
	{"Bursts", " (scheduled|own)$", "%ping-lost", atMost(0)},
	{"Bursts", "^near.* (scheduled|own)$", "ms-call-p99", atMost(3)},
	{"Bursts", " (scheduled|own)$", "%call-lost", atMost(0)},
	{"Bursts", " (counted|scheduled|own)$", "failed", atMost(0)},
	{"Borrowing", "", "x/idle-reply", atMost(1.05)},
	{"Borrowing", "", "ms/ping-99th", atMost(3)},
	{"Borrowing", "", "%/full-link", atLeast(99)},
	{"Connections", "^beside bulk at 50 mbit round robin$", "ms/probe", atMost(3)},
	{"Connections", "^beside bulk at 50 mbit round robin$", "ms/request", atMost(6)},
	{"Connections", "^beside a flood round robin$", "Mbit/s-TCP", atLeast(22)},
	{"Connections", "^50 down and 2 up round robin$", "ms/round-trip-down", atMost(30)},
	{"RoundRobin", "", "%rate/FIFO", atLeast(90)},
	{"RoundRobin", "", "%rate/round-robin", atLeast(90)},
	{"Replace", "^mode htb UDP$", "%lost/replace", atMost(1)},
	{"Replace", "^mode htb TCP$", "x-htb/replace", atMost(1.5)},
	{"Replace", "^mode htb small frames$", "%htb/replace", atLeast(90)},
	{"LongTransfers", "", "%worst", atMost(1)},
}

// judge leaves out the targets of benchmarks that did not run. It fails if one ran
// without a figure for its target, as after a row or a unit is renamed.
func judge(targets []target, tables []*table) (string, error) {
	lines := [][]string{{"Benchmark", "Figure", "Target", "Worst", "In row", "Verdict"}}
	var lacking error
	for _, t := range targets {
		i := slices.IndexFunc(tables, func(ran *table) bool { return ran.name == t.benchmark })
		if i < 0 {
			continue
		}
		selected := regexp.MustCompile(t.rows)
		rows := slices.DeleteFunc(slices.Clone(tables[i].rows), func(r row) bool {
			_, measured := r.figures[t.unit]
			return !measured || !selected.MatchString(r.name)
		})
		if len(rows) == 0 {
			lacking = errors.Join(lacking, fmt.Errorf("benchmark %s has no %s in rows that match %q", t.benchmark, t.unit, t.rows))
			continue
		}
		worst, missed := rows[0], []string(nil)
		for _, r := range rows {
			excess := t.bound.excess(r.figures[t.unit])
			if !(excess <= 0) {
				missed = append(missed, r.name)
			}
			if excess > t.bound.excess(worst.figures[t.unit]) {
				worst = r
			}
		}
		verdict := "met"
		if len(missed) > 0 {
			verdict = fmt.Sprintf("MISSED in %d of %d: %s", len(missed), len(rows), strings.Join(missed, "; "))
		}
		lines = append(lines, []string{t.benchmark, t.unit, t.bound.words, spell(worst.figures[t.unit]), worst.name, verdict})
	}
	if len(lines) == 1 {
		return "", lacking
	}
	return markdown("Targets", lines), lacking
}
