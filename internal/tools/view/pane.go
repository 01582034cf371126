package view

import (
	"cmp"
	"slices"
	"strings"
)

// listing is one kind of entry, as a pane of the full screen shows it.
type listing struct {
	title   string
	columns []column
	size    func(*Snapshot) int
	name    func(*Snapshot, int) string
	// words are what a filter searches.
	words  func(*Snapshot, int) string
	row    func(*Snapshot, int) row
	orders []order
}

// order puts the entries with the highest keys first. Without a key it goes by name.
type order struct {
	title string
	key   func(*Snapshot, int) float64
}

var (
	byFile = order{"file", func(_ *Snapshot, i int) float64 { return -float64(i) }}
	byName = order{title: "name"}
)

// figure sorts an entry whose figures are not current after all others.
func figure(h liveness, value float64) float64 {
	if h.presence != live {
		return -1
	}
	return value
}

var nodeListing = listing{
	title: "Nodes", columns: nodeColumns,
	size: func(s *Snapshot) int { return len(s.nodes) },
	name: func(s *Snapshot, i int) string { return s.nodes[i].Name },
	words: func(s *Snapshot, i int) string {
		cells := s.nodeRow(&s.nodes[i]).cells
		return cells[0].text + " " + cells[1].text + " " + cells[4].text + " " + cells[5].text
	},
	row: func(s *Snapshot, i int) row { return s.nodeRow(&s.nodes[i]) },
	// A fault must not hide below the few lines that this pane gets.
	orders: []order{{"trouble", func(s *Snapshot, i int) float64 { return float64(s.nodeRow(&s.nodes[i]).trouble) }}, byFile, byName},
}

var linkListing = listing{
	title: "Links", columns: slices.Insert(slices.Clone(linkColumns), afterUsed, column{least: barWidth, spare: 4}),
	size: func(s *Snapshot) int { return len(s.links) },
	name: func(s *Snapshot, i int) string { return s.links[i].Name },
	words: func(s *Snapshot, i int) string {
		l := &s.links[i]
		return l.Name + " " + l.Node + " " + loadRow(l).cells[2].text
	},
	row: func(s *Snapshot, i int) row {
		r := linkRow(&s.links[i])
		r.cells = slices.Insert(r.cells, afterUsed, bar(&s.links[i]))
		return r
	},
	orders: []order{
		byFile,
		{"use", func(s *Snapshot, i int) float64 { return figure(s.links[i].liveness, s.links[i].used()) }},
		{"queue", func(s *Snapshot, i int) float64 { return figure(s.links[i].liveness, delayOf(s.links[i].Queue)) }},
		{"drops", func(s *Snapshot, i int) float64 { return figure(s.links[i].liveness, dropsOf(s.links[i].Queue)) }},
		{"price", func(s *Snapshot, i int) float64 { return figure(s.links[i].liveness, s.links[i].Price) }},
		{"trouble", func(s *Snapshot, i int) float64 { return float64(s.links[i].trouble()) }},
		byName,
	},
}

var flowListing = listing{
	title: "Flows", columns: slices.Insert(slices.Clone(flowColumns), afterMeasured, column{title: "LAST 10 S", least: historyLength, spare: 4}),
	size: func(s *Snapshot) int { return len(s.flows) },
	name: func(s *Snapshot, i int) string { return s.flows[i].Name },
	words: func(s *Snapshot, i int) string {
		f := &s.flows[i]
		return f.Name + " " + f.Node + " " + s.limit(f).text + " " + strings.Join(f.Path, " ")
	},
	row: func(s *Snapshot, i int) row {
		r := s.flowRow(&s.flows[i])
		r.cells = slices.Insert(r.cells, afterMeasured, sparkline(&s.flows[i]))
		return r
	},
	orders: []order{
		byFile,
		{"measured", func(s *Snapshot, i int) float64 { return figure(s.flows[i].liveness, s.flows[i].Measured) }},
		{"allowed", func(s *Snapshot, i int) float64 { return figure(s.flows[i].liveness, s.flows[i].Rate) }},
		{"queue", func(s *Snapshot, i int) float64 { return figure(s.flows[i].liveness, delayOf(s.flows[i].Queue)) }},
		{"drops", func(s *Snapshot, i int) float64 { return figure(s.flows[i].liveness, dropsOf(s.flows[i].Queue)) }},
		{"price", func(s *Snapshot, i int) float64 { return figure(s.flows[i].liveness, s.flows[i].Price) }},
		{"trouble", func(s *Snapshot, i int) float64 { return float64(trouble(s.limit(&s.flows[i]).tone)) }},
		byName,
	},
}

// pane is a listing with the user's place in it.
type pane struct {
	listing
	order    int
	reversed bool
	// shown indexes the entries that pass the filter, in order.
	shown []int
	// cursor and first index shown; visible is how many rows were last drawn.
	cursor, first, visible int
}

// arrange keeps the entries that have every word of the filter: anywhere or,
// after "=", as a whole word.
func (p *pane) arrange(s *Snapshot, filter string) {
	wanted := strings.Fields(strings.ToLower(filter))
	for i, w := range wanted {
		if whole, exact := strings.CutPrefix(w, "="); exact {
			wanted[i] = " " + whole + " "
		}
	}
	by, keys := p.orders[p.order], make([]float64, p.size(s))
	p.shown = p.shown[:0]
	for i := range keys {
		if len(wanted) > 0 {
			words := " " + strings.ToLower(p.words(s, i)) + " "
			if slices.ContainsFunc(wanted, func(w string) bool { return !strings.Contains(words, w) }) {
				continue
			}
		}
		p.shown = append(p.shown, i)
		if by.key != nil {
			keys[i] = by.key(s, i)
		}
	}
	slices.SortFunc(p.shown, func(a, b int) int {
		if by.key == nil {
			return strings.Compare(p.name(s, a), p.name(s, b))
		}
		return cmp.Or(cmp.Compare(keys[b], keys[a]), a-b)
	})
	if p.reversed {
		slices.Reverse(p.shown)
	}
	p.move(0)
}

func (p *pane) move(by int) { p.cursor = max(min(p.cursor+by, len(p.shown)-1), 0) }

// lines scrolls the cursor into sight. It formats only the rows that are then in
// sight, since there can be thousands.
func (p *pane) lines(s *Snapshot, width, rows int) []line {
	p.visible = min(rows, len(p.shown))
	p.first = max(min(p.first, p.cursor, len(p.shown)-p.visible), p.cursor-max(p.visible, 1)+1)
	visible := make([]row, p.visible)
	for i := range visible {
		visible[i] = p.row(s, p.shown[p.first+i])
	}
	columns := slices.Clone(p.columns)
	for _, i := range p.shown {
		columns[0].least = max(columns[0].least, len(p.name(s, i)))
	}
	return layOut(columns, visible, width)
}
