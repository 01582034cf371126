// Package label words things for network files and for messages: legal names,
// rates, counts, and text from outside, made safe for a terminal or a YAML comment.
package label

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// MaxName is the most bytes that a name in a network file may have.
const MaxName = 64

// These Latin letters have no decomposition into a plain one and an accent.
var plainLetters = strings.NewReplacer("ø", "o", "Ø", "O", "æ", "ae", "Æ", "Ae", "ß", "ss", "ł", "l", "Ł", "L", "đ", "d", "Đ", "D", "ı", "i")

// Name gives a legal name of at most limit bytes that resembles text: accents are
// dropped, and a run of other characters becomes a hyphen. If nothing is left, it
// gives the fallback.
func Name(text string, limit int, fallback string) string {
	text = strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return r
	}, norm.NFKD.String(plainLetters.Replace(text)))
	name := strings.Join(strings.FieldsFunc(text, func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_'
	}), "-")
	if name == "" {
		return fallback
	}
	return strings.TrimRight(name[:min(len(name), limit)], "-")
}

// Set hands out names that differ from each other. It maps each name given out to
// the number of times that it was asked for.
type Set map[string]int

// Claim gives name if it is free, and otherwise name-2, name-3 and so on.
func (s Set) Claim(name string) string {
	free := name
	for s[free] > 0 {
		s[name]++
		free = name + "-" + strconv.Itoa(s[name])
	}
	s[free] = 1
	return free
}

// Scalar writes a name so that every YAML reader takes it for a string.
func Scalar(name string) string {
	plain := name != "" && unicode.IsLetter(rune(name[0])) && name == Name(name, len(name), "")
	switch strings.ToLower(name) {
	case "null", "true", "false", "yes", "no", "on", "off", "y", "n":
		plain = false
	}
	if plain {
		return name
	}
	return strconv.Quote(name)
}

// Quote puts text in quotes on one short line, with control characters escaped.
func Quote(text string) string {
	const longest = 80
	if runes := []rune(text); len(runes) > longest {
		text = string(runes[:longest]) + "…"
	}
	return strconv.Quote(text)
}

// Path leaves a file's name as it is, unless it holds something unprintable.
func Path(path string) string {
	if quoted := strconv.Quote(path); quoted[1:len(quoted)-1] != path {
		return quoted
	}
	return path
}

// Printable escapes what a terminal would act on, except the ends of lines and tabs.
// It is for whole messages, whose parts may not have been quoted.
func Printable(text string) string {
	var b strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		character := text[:size]
		if r != '\n' && r != '\t' && (!unicode.IsPrint(r) || r == utf8.RuneError) {
			character = strings.Trim(strconv.Quote(character), `"`)
		}
		b.WriteString(character)
		text = text[size:]
	}
	return b.String()
}
