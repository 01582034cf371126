package view

import (
	"fmt"
	"strings"

	"github.com/gdamore/tcell/v2"
)

// paneFrame is a pane's title and its headings.
const paneFrame = 2

var styles = [...]tcell.Style{
	plain:   tcell.StyleDefault,
	faint:   tcell.StyleDefault.Dim(true),
	strong:  tcell.StyleDefault.Bold(true),
	good:    tcell.StyleDefault.Foreground(tcell.ColorGreen),
	caution: tcell.StyleDefault.Foreground(tcell.ColorOlive),
	alarm:   tcell.StyleDefault.Foreground(tcell.ColorMaroon).Bold(true),
}

// asciiFallbacks are for a locale without UTF-8, as in many containers.
var asciiFallbacks = map[rune]string{
	'█': "#", '▒': ":", '·': ".", '═': "=", '…': "~", '×': "x",
	'▁': ".", '▂': ".", '▃': "-", '▄': "-", '▅': "=", '▆': "=", '▇': "#",
}

func (t *top) draw() {
	t.screen.Clear()
	width, height := t.screen.Size()
	width = max(width, 1) // To the layout, 0 means no limit.
	t.put(0, line{{cut(t.snapshot.summary(), width), strong}}, false)
	footer := "q quit  ? help  Enter explain  / filter  s sort  Tab pane  w warnings"
	if t.page != nil {
		footer = t.drawPage(width, height-2)
	} else {
		t.drawPanes(t.drawWarnings(width, height), width, height-1)
	}
	switch {
	case t.typing:
		footer = "/" + t.filter + "_  (Enter keeps, Esc clears)"
	case t.filter != "" && t.page == nil:
		footer = "Filter: " + t.filter + " (Esc clears)  " + footer
	}
	t.put(height-1, line{{text: cut(footer, width) + spaces(width-length(footer))}}, true)
	t.screen.Show()
}

func (t *top) drawPage(width, rows int) (footer string) {
	p, lines := t.page, t.page.lines(width)
	p.first = max(min(p.first, len(lines)-rows), 0)
	for y := range min(rows, len(lines)-p.first) {
		t.put(1+y, lines[p.first+y], false)
	}
	footer = "Esc back"
	if p.renew != nil {
		footer += "  Enter update"
	}
	if len(lines) > rows {
		footer += fmt.Sprintf("  Up/Down scroll (%d-%d of %d)", p.first+1, p.first+rows, len(lines))
	}
	return footer
}

// drawWarnings returns the first free line.
func (t *top) drawWarnings(width, height int) int {
	warnings := t.snapshot.warnings()
	shown := min(len(warnings), max(height/8, 1))
	for i, w := range warnings[:shown] {
		more := ""
		if i == shown-1 && shown < len(warnings) {
			more = fmt.Sprintf(" (w: %d more)", len(warnings)-shown)
		}
		t.put(1+i, line{{cut("! "+w.text, width-len(more)), w.tone}, {more, strong}}, false)
	}
	return 1 + shown
}

func (t *top) drawPanes(y, width, end int) {
	for _, p := range t.panes {
		p.arrange(t.snapshot, t.filter)
	}
	for i, rows := range t.shareRows(end - y) {
		if rows < 0 {
			continue
		}
		p, focused := t.panes[i], i == t.focus
		lines := p.lines(t.snapshot, width, rows)
		t.put(y, p.titleLine(t.snapshot, width, focused), false)
		for at, l := range lines {
			t.put(y+1+at, l, focused && at > 0 && p.first+at-1 == p.cursor)
		}
		y += 1 + len(lines)
	}
}

// shareRows deals rows out in turn until each pane has all that it needs, the one
// in focus two at a time. A low screen has only that one, and -1 for the others.
func (t *top) shareRows(height int) []int {
	rows := make([]int, len(t.panes))
	left := height - paneFrame*len(t.panes)
	if left < 2*len(t.panes) {
		for i := range rows {
			rows[i] = -1
		}
		rows[t.focus] = height - paneFrame
		return rows
	}
	for before := 0; left != before; {
		before = left
		for i, p := range t.panes {
			turn := 1
			if i == t.focus {
				turn = 2
			}
			turn = min(turn, left, len(p.shown)-rows[i])
			rows[i], left = rows[i]+turn, left-turn
		}
	}
	return rows
}

func (p *pane) titleLine(s *Snapshot, width int, focused bool) line {
	text := fmt.Sprint(len(p.shown))
	if p.visible < len(p.shown) {
		text = fmt.Sprintf("%d-%d of %d", p.first+1, p.first+p.visible, len(p.shown))
	}
	if hidden := p.size(s) - len(p.shown); hidden > 0 {
		text += fmt.Sprintf(", %d hidden", hidden)
	}
	text += ", by " + p.orders[p.order].title
	if p.reversed {
		text += " reversed"
	}
	rule, tone := "─", faint
	if focused {
		rule, tone = "═", strong
	}
	text = rule + " " + p.title + " " + text + " "
	return line{{text + strings.Repeat(rule, max(width-length(text), 0)), tone}}
}

func (t *top) put(y int, l line, reverse bool) {
	limit, _ := t.screen.Size()
	x := 0
	for _, s := range l {
		style := styles[s.tone].Reverse(reverse)
		// A reversed bar or history would read as its opposite.
		if s.tone == good {
			style = styles[good]
		}
		for text, width := s.text, 1; text != "" && width > 0 && x < limit; x += width {
			text, width = t.screen.Put(x, y, text, style)
		}
	}
}
