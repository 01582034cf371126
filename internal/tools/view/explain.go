package view

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

const (
	competitorsShown = 8
	// proseWidth keeps paragraphs readable on a wide terminal.
	proseWidth = 100
)

// explanation is the account of one flow's rate, as it is being written.
type explanation struct {
	*Snapshot
	flow *flow
	// contested are the links on which competitors count.
	contested []string
	// competitors are the other flows that send there, the largest first.
	competitors []*flow
	width       int
	lines       []line
}

// Explain prints why a flow gets its rate. The index is the flow's in the file.
func (s *Snapshot) Explain(ctx context.Context, out Output, index int) error {
	return out.print(s.explain(ctx, index, out.Width))
}

func (s *Snapshot) explain(ctx context.Context, index, width int) []line {
	f := &s.flows[index]
	e := &explanation{Snapshot: s, flow: f, width: width}
	headline := fmt.Sprintf("Flow %s on %s is allowed %s and sends %s.", f.Name, f.Node, rateText(f.Rate), rateText(f.Measured))
	if f.borrows() {
		headline = fmt.Sprintf("Flow %s on %s is allowed %s, may borrow up to %s, and sends %s.",
			f.Name, f.Node, rateText(f.Rate), rateText(f.Ceiling), rateText(f.Measured))
	}
	if f.presence != live {
		headline = fmt.Sprintf("Flow %s on %s has no known rate.", f.Name, f.Node)
	}
	e.paragraph("", span{headline, strong})
	e.paragraph("", span{text: "It has " + terms(f.spec) + "."})
	e.heading("Why")
	e.reason()
	e.borrowing()
	e.caveats()
	e.path()
	if f.presence != live {
		return e.lines
	}
	e.queues()
	if len(f.Path) > 0 {
		e.competition()
		e.whatIf(ctx)
	}
	e.advice()
	return e.lines
}

func terms(f *network.Flow) string {
	parts := []string{fmt.Sprintf("weight %.4g", f.Weight)}
	if f.Min > 0 {
		parts = append(parts, "min "+f.Min.String())
	}
	if f.Max > 0 {
		parts = append(parts, "max "+f.Max.String())
	}
	utility := "log utility"
	switch u := f.Utility; u.Type {
	case network.AlphaFair:
		utility = fmt.Sprintf("alpha-fair utility (alpha %g)", u.Alpha)
	case network.Quadratic:
		utility = fmt.Sprintf("quadratic utility (a %g, c %g)", u.A, u.C)
	case network.Linear:
		utility = "linear utility"
	}
	return strings.Join(parts, ", ") + " and " + utility
}

func (e *explanation) path() {
	f := e.flow
	if len(f.Path) == 0 {
		return
	}
	if f.spec.Path == nil {
		e.heading("Path, learned from its traffic")
	} else {
		e.heading("Path")
	}
	columns := slices.Clone(loadColumns)
	if f.Shares != nil {
		columns = append(columns, column{title: "SHARE", figure: true, spare: 6})
	}
	var rows []row
	for _, name := range f.Path {
		r := loadRow(e.link(name))
		if f.Shares != nil {
			r.cells = append(r.cells, span{text: percent(f.share(name))})
		}
		rows = append(rows, r)
	}
	e.table(columns, rows)
}

// competition lists the flows on the links that make up the price or, if none
// does, on all of the path.
func (e *explanation) competition() {
	for _, i := range e.bottlenecks() {
		e.contested = append(e.contested, e.links[i].Name)
	}
	if e.contested == nil || e.flow.inFallback() {
		e.contested = e.flow.Path
	}
	idle := 0
	for i := range e.flows {
		switch f := &e.flows[i]; {
		case f == e.flow || len(e.sharedWith(f)) == 0:
		case f.presence == live && f.sending():
			e.competitors = append(e.competitors, f)
		default:
			idle++
		}
	}
	slices.SortStableFunc(e.competitors, func(a, b *flow) int { return cmp.Compare(b.Measured, a.Measured) })

	e.heading("Competitors on " + some(e.contested))
	var rows []row
	rest := 0.0
	for i, f := range e.competitors {
		if i >= competitorsShown {
			rest += f.Measured
			continue
		}
		limit := e.limit(f)
		rows = append(rows, row{trouble(limit.tone), []span{
			{text: f.Name}, {text: f.Node}, {text: fmt.Sprintf("%.4g", f.spec.Weight)}, {text: rateText(f.Measured)},
			limit, {text: strings.Join(e.sharedWith(f), " ")},
		}})
	}
	if len(rows) == 0 {
		e.say(plain, "No other flow is known to send there.")
	} else {
		e.table([]column{
			{title: "FLOW"}, {title: "NODE", spare: 4}, {title: "WEIGHT", figure: true, spare: 1}, {title: "MEASURED", figure: true},
			{title: "LIMITED BY", spare: 2}, {title: "MEETS IT ON", spare: 3},
		}, rows)
	}
	if more := len(e.competitors) - competitorsShown; more > 0 {
		e.say(plain, fmt.Sprintf("And %s, with %s in all.", label.Count(more, "smaller flow"), rateText(rest)))
	}
	if idle > 0 {
		e.say(faint, fmt.Sprintf("Not listed: %s.", label.Count(idle, "idle or silent flow")))
	}
}

func (e *explanation) sharedWith(f *flow) (shared []string) {
	for _, name := range e.contested {
		if slices.Contains(f.Path, name) {
			shared = append(shared, name)
		}
	}
	return shared
}

func (e *explanation) heading(text string) {
	e.lines = append(e.lines, nil)
	e.paragraph("", span{text, strong})
}

func (e *explanation) say(t tone, text string) {
	if trouble(t) != plain {
		e.paragraph("! ", span{text, t})
	} else {
		e.paragraph("  ", span{text, t})
	}
}

func (e *explanation) paragraph(lead string, text span) {
	e.lines = append(e.lines, wrap(lead, text, min(e.width, proseWidth))...)
}

func (e *explanation) table(columns []column, rows []row) {
	e.lines = append(e.lines, layOut(columns, rows, e.width)...)
}
