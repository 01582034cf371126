package topology

import (
	"encoding/csv"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/width"
)

// table is the rows of a CSV file, without those that are empty.
type table struct {
	delimiter rune
	rows      []row
}

type row struct {
	line  int
	cells []string
	// comment is set for a line that starts with "#". It may be the header, or a link.
	comment bool
	// attributes are those of a Python dict at the row's end, as NetworkX's write_edgelist puts it.
	attributes []*element
}

func isComment(r row) bool { return r.comment }

// cell is empty beyond the row's end.
func (r row) cell(i int) string {
	if i >= len(r.cells) {
		return ""
	}
	return r.cells[i]
}

// width counts cells up to the last that is not empty.
func (r row) width() int {
	n := len(r.cells)
	for n > 0 && r.cells[n-1] == "" {
		n--
	}
	return n
}

// sampleRows is how many rows decide the delimiter, and may come before the header.
const sampleRows = 30

// delimiters are in the order of preference: decimal commas stand between semicolons,
// and spaces between any of the others.
var delimiters = []rune{'\t', ';', '|', ',', ' '}

// findDelimiter gives the first that reveals a header, or else the first that splits
// most rows as those of an edge list. It is zero if the text is no edge list.
func findDelimiter(start string) (delimiter rune) {
	for _, d := range delimiters {
		// The sample may end inside a row. A real error comes again when the table is read.
		t, _ := parseTable(start, d, sampleRows)
		if d != ' ' && slices.ContainsFunc(t.rows, namesColumns) {
			return d
		}
		rows := slices.DeleteFunc(t.rows, isComment)
		all := len(rows)
		if fitting := slices.DeleteFunc(rows, func(r row) bool { return !r.fits(d) }); delimiter == 0 && 2*len(fitting) > all {
			delimiter = d
		}
	}
	return delimiter
}

// notNode finds the marks of YAML and its like, and of a split at the wrong delimiter.
var notNode = regexp.MustCompile(`^-( |$)|[{\[=]|: |[:,;]$`)

// fits reports whether a row looks like a link when it is split at a delimiter.
func (r row) fits(delimiter rune) bool {
	if r.width() < 2 || notNode.MatchString(r.cells[0]) {
		return false
	}
	// Any sentence splits at spaces.
	number, _ := cutNumber(r.cell(2))
	return delimiter != ' ' || r.width() == 2 || number != ""
}

// parseTable reads up to a number of rows, beside comments. With an error, it gives those before it.
func parseTable(text string, delimiter rune, mostRows int) (table, error) {
	t := table{delimiter: delimiter}
	text, err := withoutRemarks(text, delimiter)
	reader := csv.NewReader(strings.NewReader(text))
	// Trimming would swallow the tabs of empty cells.
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = delimiter, -1, delimiter != '\t'
	for cells, comments := 0, 0; len(t.rows)-comments < mostRows; {
		record, readErr := reader.Read()
		if errors.Is(readErr, io.EOF) {
			break
		} else if broken, ok := errors.AsType[*csv.ParseError](readErr); ok {
			return t, faultf(broken.StartLine, `a quote is not closed, or stands inside a cell; put the cell in quotes, and write its own as ""`)
		}
		line, _ := reader.FieldPos(0)
		if cells += len(record); cells > maxElements {
			return t, faultf(line, "there are more than %d cells, which is the limit", maxElements)
		}
		if slices.ContainsFunc(record, func(cell string) bool { return len(cell) > maxCellBytes }) {
			return t, faultf(line, "a cell is larger than the limit of %d KiB", maxCellBytes>>10)
		}
		if r := newRow(line, record, delimiter); r.width() > 0 && (!r.comment || r.width() > 1) {
			t.rows = append(t.rows, r)
			if r.comment {
				comments++
			}
		}
	}
	return t, err
}

// withoutRemarks empties Excel's "sep=" line, and the comments with quotes, which
// need not be CSV. It ends the text, with an error, at a line of too many cells.
func withoutRemarks(text string, delimiter rune) (string, error) {
	var b strings.Builder
	number := 0
	for line := range strings.Lines(text) {
		number++
		content := strings.TrimLeft(line, " ")
		switch {
		case strings.HasPrefix(content, "#") && strings.Contains(content, `"`),
			number == 1 && strings.HasPrefix(strings.TrimLeft(content, `"`), "sep="):
			b.WriteByte('\n')
		case strings.Count(line, string(delimiter)) >= maxColumns:
			return b.String(), faultf(number, "there are more than %d columns, which is the limit", maxColumns)
		default:
			b.WriteString(line)
		}
	}
	return b.String(), nil
}

// The groups are a key, and its value with or without quotes.
var dictEntry = regexp.MustCompile(`'([^']*)': *(?:'([^']*)'|(?:np\.\w+\()?([^,})]*))`)

func newRow(line int, cells []string, delimiter rune) row {
	cells = joinTuples(cells, delimiter)
	r := row{line: line, cells: cells}
	if i := slices.IndexFunc(cells, func(cell string) bool { return strings.HasPrefix(cell, "{") }); i == 2 {
		for _, m := range dictEntry.FindAllStringSubmatch(strings.Join(cells[i:], string(delimiter)), maxColumns) {
			r.attributes = append(r.attributes, &element{name: m[1], text: m[2] + m[3], line: line})
		}
		r.cells = cells[:i]
	}
	for i, cell := range r.cells {
		// Spreadsheets keep zero-width spaces and the byte-order marks of joined files.
		cell = strings.TrimSpace(strings.Trim(cell, "\ufeff\u200b"))
		// Keyboards differ in how they spell what looks the same.
		r.cells[i] = norm.NFC.String(width.Fold.String(cell))
	}
	r.cells[0], r.comment = strings.CutPrefix(r.cells[0], "#")
	r.cells[0] = strings.TrimSpace(r.cells[0])
	return r
}

// joinTuples mends ids such as "(0, 1)", which NetworkX writes without quotes.
func joinTuples(cells []string, delimiter rune) []string {
	var joined []string
	for start := 0; start < len(cells); {
		end, depth := start+1, 0
		for i := start; i < len(cells) && strings.HasPrefix(cells[start], "("); i++ {
			if depth += strings.Count(cells[i], "(") - strings.Count(cells[i], ")"); depth <= 0 {
				end = i + 1
				break
			}
		}
		if depth > 0 {
			return append(joined, cells[start:]...)
		}
		joined, start = append(joined, strings.Join(cells[start:end], string(delimiter))), end
	}
	return joined
}
