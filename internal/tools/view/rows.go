package view

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/fairway-net/fairway/internal/rounds"
)

const (
	rateWidth  = len("999.9 Mbit/s")
	priceWidth = len("1.23e-05")
	barWidth   = 12
	// overload leaves room for the noise in half a second's count.
	overload = 1.05
)

const borrowingLegend = `"+" marks a share that the flow may exceed, by borrowing what others leave unused.`

// Where a full screen puts its pictures among the columns.
const (
	afterMeasured = 4
	afterUsed     = 5
)

var (
	flowColumns = []column{
		{title: "FLOW"},
		{title: "NODE", spare: 6},
		{title: "ALLOWED ", least: rateWidth + len("+"), figure: true},
		{title: "MEASURED", least: rateWidth, figure: true, spare: 1},
		{title: "QUEUE", least: delayWidth, figure: true, spare: 2},
		{title: "DROPS/S", figure: true, spare: 3},
		{title: "BACKLOG", least: backlogWidth, figure: true, spare: 8},
		{title: "PRICE", least: priceWidth, figure: true, spare: 5},
		{title: "LIMITED BY"},
		{title: "PATH", spare: 7},
	}
	// loadColumns are those of a link without its queues.
	loadColumns = []column{
		{title: "LINK"},
		{title: "NODE", spare: 9},
		{title: "LOAD", least: rateWidth, figure: true},
		{title: "CAPACITY", least: rateWidth, figure: true, spare: 8},
		{title: "USED", figure: true},
		{title: "UNMANAGED", least: rateWidth, figure: true, spare: 7},
		{title: "PRICE", least: priceWidth, figure: true, spare: 5},
	}
	linkColumns = slices.Concat(loadColumns[:afterUsed], []column{
		{title: "QUEUE", least: delayWidth, figure: true, spare: 1},
		{title: "IN ROOT", figure: true, spare: 3},
		{title: "DROPS/S", figure: true, spare: 2},
		{title: "BACKLOG", least: backlogWidth, figure: true, spare: 11},
	}, loadColumns[afterUsed:], []column{{title: "SCHEDULES", spare: 10}})
	nodeColumns = []column{
		{title: "NODE"}, {title: "STATE"}, {title: "FILE", spare: 3}, {title: "VERSION", spare: 4},
		{title: "SHAPING", spare: 2}, {title: "NOTES", spare: 1},
	}
)

var unknown = span{"-", faint}

func (p presence) span() span {
	if p == awaited {
		return span{string(p), faint}
	}
	return span{string(p), alarm}
}

// trouble keeps the tones that deserve a mark.
func trouble(t tone) tone {
	if t < caution {
		return plain
	}
	return t
}

// limit is what holds a flow, or else what is wrong with it.
func (s *Snapshot) limit(f *flow) span {
	switch {
	case f.presence != live:
		return f.presence.span()
	case f.LimitedBy == rounds.ByFallback:
		return span{"FALLBACK", alarm}
	case !f.Matched:
		return span{"NEVER MATCHED", caution}
	case f.PathConflict != "":
		return span{f.LimitedBy + " CONFLICT", caution}
	case s.node(f.Node).DryRun:
		return span{f.LimitedBy + " DRY RUN", caution}
	}
	return span{text: f.LimitedBy}
}

func (s *Snapshot) flowRow(f *flow) row {
	limit, path := s.limit(f), span{text: strings.Join(f.Path, " ")}
	if path.text == "" {
		path = unknown
	}
	allowed, measured, price := unknown, unknown, unknown
	if f.presence == live {
		allowed, measured, price = span{text: rateText(f.Rate)}, span{text: rateText(f.Measured)}, span{text: priceText(f.Price)}
	}
	if f.borrows() {
		allowed.text += "+"
	} else {
		allowed.text += " " // Units stay in line.
	}
	delay, drops, backlog := queueCells(f.liveness, f.Queue)
	return row{trouble(limit.tone), []span{{text: f.Name}, {text: f.Node}, allowed, measured, delay, drops, backlog, price, limit, path}}
}

func (l *link) trouble() tone {
	switch {
	case l.presence != live:
		return trouble(l.presence.span().tone)
	case l.used() > overload || l.congested():
		return caution
	}
	return plain
}

func linkRow(l *link) row {
	delay, drops, backlog := queueCells(l.liveness, l.Queue)
	rootDelay, rootDrops, _ := l.rootCells()
	if l.rootDropping() {
		drops.tone = rootDrops.tone
	}
	scheduling := unknown
	if l.presence == live && l.Scheduling != "" {
		scheduling = span{text: l.Scheduling}
	}
	r := loadRow(l)
	r.cells = append(slices.Insert(r.cells, afterUsed, delay, rootDelay, drops, backlog), scheduling)
	return r
}

func loadRow(l *link) row {
	cells := []span{{text: l.Name}, {text: l.Node}, l.presence.span(), {text: rateText(l.Capacity)}, unknown, unknown, unknown}
	if l.presence == live {
		cells[2], cells[4] = span{text: rateText(l.Load)}, span{percent(l.used()), l.trouble()}
		cells[5], cells[6] = span{text: rateText(l.Unmanaged)}, span{text: priceText(l.Price)}
	}
	return row{l.trouble(), cells}
}

func (s *Snapshot) nodeRow(n *node) row {
	if n.presence != live {
		state, note := n.presence.span(), span{}
		if !n.heard.IsZero() {
			note.text = "last heard " + s.now.Sub(n.heard).Round(time.Second).String() + " ago"
		}
		return row{trouble(state.tone), []span{{text: n.Name}, state, unknown, unknown, unknown, note}}
	}
	state, file := span{n.State, good}, span{text: n.File}
	var notes []string
	if n.DryRun {
		notes = append(notes, "DRY RUN")
	}
	if s.differs(n) {
		notes, file.tone = append(notes, "OTHER FILE"), caution
	}
	if n.degraded() {
		state, notes = span{"DEGRADED", alarm}, append(notes, n.Problems...)
	}
	mark := trouble(state.tone)
	if len(notes) > 0 {
		mark = max(mark, caution)
	}
	return row{mark, []span{{text: n.Name}, state, file, {text: n.Version}, n.shaping(), {strings.Join(notes, "; "), caution}}}
}

func (n *node) degraded() bool {
	return n.presence == live && (n.State != "running" || len(n.Problems) > 0)
}

// bar draws a link's load, with the unmanaged part first and in another pattern.
func bar(l *link) span {
	if l.presence != live {
		return span{}
	}
	cells := func(rate float64) int { return int(math.Round(barWidth * min(rate/max(l.Capacity, 1), 1))) }
	all := cells(l.Load)
	unmanaged := min(cells(l.Unmanaged), all)
	return span{strings.Repeat("▒", unmanaged) + strings.Repeat("█", all-unmanaged) + strings.Repeat("·", barWidth-all), max(good, l.trouble())}
}

// sparkline draws a flow's history from zero to its own peak.
func sparkline(f *flow) span {
	if f.presence != live {
		return span{}
	}
	levels := []rune("_▁▂▃▄▅▆▇")
	rates := f.history.rates[historyLength-f.history.count:]
	text, peak := spaces(historyLength-len(rates)), max(slices.Max(rates), 1)
	for _, rate := range rates {
		text += string(levels[int(math.Ceil(float64(rate/peak)*float64(len(levels)-1)))])
	}
	return span{text, good}
}
