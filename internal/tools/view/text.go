package view

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

// tone is how text is set off. It only adds to what the words already say.
type tone uint8

const (
	plain tone = iota
	faint
	strong
	good
	caution
	alarm
)

var ansiCodes = [...]string{faint: "2", strong: "1", good: "32", caution: "33", alarm: "1;31"}

type span struct {
	text string
	tone tone
}

type line []span

// Output is where a view is printed.
type Output struct {
	io.Writer
	// Width is the terminal's. With 0, nothing is cut, dropped or wrapped.
	Width  int
	Colour bool
}

func (o Output) print(lines []line) error {
	out := bufio.NewWriter(o.Writer)
	for _, l := range lines {
		var text strings.Builder
		for _, s := range l {
			if o.Colour && s.tone != plain && strings.TrimSpace(s.text) != "" {
				s.text = "\x1b[" + ansiCodes[s.tone] + "m" + s.text + "\x1b[0m"
			}
			text.WriteString(s.text)
		}
		_, _ = out.WriteString(strings.TrimRight(text.String(), " ") + "\n") // Flush reports a failed write.
	}
	return out.Flush()
}

func length(text string) int { return utf8.RuneCountInString(text) }

func spaces(n int) string { return strings.Repeat(" ", max(n, 0)) }

// cut shortens text at its end.
func cut(text string, width int) string {
	if length(text) <= width {
		return text
	}
	return string([]rune(text)[:max(width-1, 0)]) + "…"
}

// abridge shortens a name in its middle, since names often differ only at the end.
func abridge(text string, width int) string {
	if length(text) <= width {
		return text
	}
	runes := []rune(text)
	return cut(text, width-width/2) + string(runes[len(runes)-width/2:])
}

// unbreakable is a word, with the unit that follows it if it is a rate.
var unbreakable = regexp.MustCompile(`\S*\d [kMGT]?bit/s\S*|\S+`)

// wrap breaks a paragraph between words, and indents it as far as its lead.
func wrap(lead string, paragraph span, width int) []line {
	var lines []line
	current := ""
	for _, word := range unbreakable.FindAllString(paragraph.text, -1) {
		if current != "" && width > 0 && length(lead+current+word) >= width {
			lines = append(lines, line{{lead + current, paragraph.tone}})
			lead, current = spaces(length(lead)), ""
		}
		if current != "" {
			current += " "
		}
		current += word
	}
	return append(lines, line{{lead + current, paragraph.tone}})
}

func rateText(bits float64) string { return network.Rate(math.Round(bits)).String() }

func priceText(price float64) string { return fmt.Sprintf("%.3g", price) }

func percent(fraction float64) string {
	if fraction >= 10 {
		return ">999%"
	}
	return fmt.Sprintf("%.0f%%", 100*fraction)
}

const namesShown = 6

// some lists the first few names.
func some(names []string) string {
	return label.Some(names, namesShown)
}
