package view

import (
	"context"
	"math"
	"strings"
	"unicode"

	"github.com/gdamore/tcell/v2"
)

// Keys lists what the full-screen view answers to.
const Keys = `  Up, Down, j, k     move; also PgUp, PgDn, Home (g), End (G)
  Tab, Shift-Tab     go to the next or previous pane
  Enter              explain a flow, or list the flows of a link or node
  s, r               sort by the next key; reverse the order
  /                  filter by name, node, link or state; =h1 leaves out h10
  Esc                clear the filter, or go back
  w                  show every warning and note in full
  ?                  show these keys
  q, Ctrl-C          quit`

const legend = `"!" marks what needs attention. In a link's bar, █ is managed load and ▒ unmanaged. ` +
	`A flow's history is its measured rate, from zero to its own peak. Prices are utility per Mbit/s. ` +
	`QUEUE is how long a packet waits, and IN ROOT the part in the root qdisc, where all traffic waits. ` + borrowingLegend

func help(width int) (lines []line) {
	for text := range strings.SplitSeq(Keys, "\n") {
		const keysWidth = 21
		lines = append(lines, wrap(text[:keysWidth], span{text: text[keysWidth:]}, width)...)
	}
	return append(append(lines, nil), wrap("  ", span{text: legend}, width)...)
}

func (t *top) press(ctx context.Context, e *tcell.EventKey) (quit bool) {
	key, char := e.Key(), rune(0)
	if key == tcell.KeyRune {
		char = e.Rune()
	}
	switch {
	case key == tcell.KeyCtrlC:
		return true
	case key == tcell.KeyCtrlL:
		t.screen.Sync()
	case t.typing:
		t.edit(key, char)
	case t.page != nil:
		_, height := t.screen.Size()
		t.page.first += motion(key, char, height-2)
		if key == tcell.KeyEnter {
			t.renew()
		} else if key == tcell.KeyEscape || char == 'q' {
			t.open(nil)
		}
	case char == 'q':
		return true
	default:
		t.command(ctx, key, char)
	}
	return false
}

func (t *top) command(ctx context.Context, key tcell.Key, char rune) {
	p := t.panes[t.focus]
	switch {
	case key == tcell.KeyTab:
		t.focus = (t.focus + 1) % len(t.panes)
	case key == tcell.KeyBacktab:
		t.focus = (t.focus + len(t.panes) - 1) % len(t.panes)
	case key == tcell.KeyEscape:
		t.filter = ""
	case key == tcell.KeyEnter && len(p.shown) > 0:
		if flows := len(t.panes) - 1; t.focus == flows {
			t.explain(ctx, p.shown[p.cursor])
		} else {
			t.filter, t.focus = "="+p.name(t.snapshot, p.shown[p.cursor]), flows
		}
	case char == 's':
		p.order, p.reversed, p.cursor = (p.order+1)%len(p.orders), false, 0
	case char == 'r':
		p.reversed, p.cursor = !p.reversed, 0
	case char == '/':
		t.typing, t.filter = true, ""
	case char == '?':
		t.open(&page{lines: help})
	case char == 'w':
		t.open(&page{lines: func(width int) []line {
			lines := t.snapshot.warningLines(width)
			if len(lines) == 0 {
				lines = []line{{{"Nothing needs attention.", good}}}
			}
			return append(append(lines, nil), t.snapshot.noteLines(width)...)
		}})
	default:
		p.move(motion(key, char, p.visible))
	}
}

func (t *top) edit(key tcell.Key, char rune) {
	switch typed := []rune(t.filter); {
	case key == tcell.KeyEnter:
		t.typing = false
	case key == tcell.KeyEscape:
		t.typing, t.filter = false, ""
	case key == tcell.KeyBackspace || key == tcell.KeyBackspace2:
		t.filter = string(typed[:max(len(typed)-1, 0)])
	case unicode.IsPrint(char) && len(typed) < 2*maxName:
		t.filter += string(char)
	}
}

// motion is how many lines a key moves by.
func motion(key tcell.Key, char rune, pageful int) int {
	const farthest = math.MaxInt32 / 2
	switch {
	case key == tcell.KeyUp || char == 'k':
		return -1
	case key == tcell.KeyDown || char == 'j':
		return 1
	case key == tcell.KeyPgUp:
		return -pageful
	case key == tcell.KeyPgDn || char == ' ':
		return pageful
	case key == tcell.KeyHome || char == 'g':
		return -farthest
	case key == tcell.KeyEnd || char == 'G':
		return farthest
	}
	return 0
}
