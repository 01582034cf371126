package network

import (
	"strconv"
	"strings"
	"unicode"

	"github.com/fairway-net/fairway/internal/text/label"
)

// quote makes text from a file safe to show: short, without control
// characters, and without the credentials of a URL under the wrong key.
func quote(s string) string {
	if scheme, rest, ok := strings.Cut(s, "://"); ok {
		if at := strings.LastIndexByte(rest, '@'); at >= 0 {
			s = scheme + "://..." + rest[at:]
		}
	}
	if len(s) > label.MaxName {
		return strconv.Quote(strings.ToValidUTF8(s[:label.MaxName], "")) + "..."
	}
	return strconv.Quote(s)
}

// printable replaces what a terminal would act on, in text that is shown
// without quotes.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, s)
}

// series joins words as prose does: "a, b and c".
func series(words []string, conjunction string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	last := len(words) - 1
	return strings.Join(words[:last], ", ") + " " + conjunction + " " + words[last]
}

// some is a [series] of the first few of n things.
func some(n int, describe func(i int) string) string {
	const shown = 5
	var words []string
	for i := range min(n, shown) {
		words = append(words, describe(i))
	}
	if n > shown {
		words = append(words, strconv.Itoa(n-shown)+" more")
	}
	return series(words, "and")
}

// entryLabel names a link or a flow, by its position if it has no name.
func entryLabel(kind, name string, index int) string {
	if name == "" {
		return kind + " number " + strconv.Itoa(index+1)
	}
	return kind + " " + quote(name)
}

func (f *File) linkLabel(i int) string { return entryLabel("link", f.Links[i].Name, i) }
func (f *File) flowLabel(i int) string { return entryLabel("flow", f.Flows[i].Name, i) }
