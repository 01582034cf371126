package view

import "slices"

const (
	gutter = 2
	// shortest is how far a column that stays can be squeezed.
	shortest = 10
)

type column struct {
	title string
	// least keeps a column from changing its width as its figures do.
	least int
	// figure columns are set right, and never cut.
	figure bool
	// spare says how soon a narrow terminal loses the column: the highest first,
	// and 0 never.
	spare int
}

type row struct {
	// trouble puts a mark in the margin, which shows at any width and without colour.
	trouble tone
	cells   []span
}

// layOut gives the headings and then one line for each row.
func layOut(columns []column, rows []row, width int) []line {
	widths := fit(columns, rows, width)
	headings := row{}
	for _, c := range columns {
		headings.cells = append(headings.cells, span{c.title, strong})
	}
	lines := make([]line, 0, len(rows)+1)
	for _, r := range slices.Concat([]row{headings}, rows) {
		l, gap := line{{"  ", r.trouble}}, ""
		if r.trouble != plain {
			l[0].text = "! "
		}
		for i, cell := range r.cells {
			if widths[i] == 0 {
				continue
			}
			if i == 0 {
				cell.text = abridge(cell.text, widths[i])
			}
			cell.text = cut(cell.text, widths[i])
			padding := spaces(widths[i] - length(cell.text))
			if columns[i].figure {
				l = append(l, span{text: gap + padding}, cell)
			} else {
				l = append(l, span{text: gap}, cell, span{text: padding})
			}
			gap = spaces(gutter)
		}
		lines = append(lines, l)
	}
	return lines
}

// fit gives each column's width, or 0 if there is no room for it.
func fit(columns []column, rows []row, width int) []int {
	// Text that is cut to this length still tells the reader something.
	const useful = 20
	natural, widths := make([]int, len(columns)), make([]int, len(columns))
	for i, c := range columns {
		natural[i] = max(length(c.title), c.least)
		for _, r := range rows {
			natural[i] = max(natural[i], length(r.cells[i].text))
		}
		widths[i] = natural[i]
		if !c.figure {
			widths[i] = min(natural[i], useful)
		}
	}
	if width == 0 {
		return natural
	}
	room := width
	for _, w := range widths {
		room -= w + gutter // The first column's gutter is the margin.
	}
	wanted := slices.Clone(widths)
	var lost []int
	for room < 0 {
		next := 0
		for i, c := range columns {
			if widths[i] > 0 && c.spare > columns[next].spare {
				next = i
			}
		}
		if next == 0 {
			break
		}
		room, widths[next], lost = room+widths[next]+gutter, 0, append(lost, next)
	}
	// Losing a wide column can leave room for narrow ones that went before it.
	for _, i := range slices.Backward(lost) {
		if need := wanted[i] + gutter; need <= room {
			room, widths[i] = room-need, wanted[i]
		}
	}
	for i, c := range slices.Backward(columns) {
		if room < 0 && !c.figure && widths[i] > shortest {
			taken := min(-room, widths[i]-shortest)
			room, widths[i] = room+taken, widths[i]-taken
		}
	}
	for i := range columns {
		if room > 0 && widths[i] > 0 {
			given := min(room, natural[i]-widths[i])
			room, widths[i] = room-given, widths[i]+given
		}
	}
	return widths
}
