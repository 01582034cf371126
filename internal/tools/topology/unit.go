package topology

import (
	"regexp"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

var prefixes = map[string]network.Rate{"": network.Bit, "K": network.Kbit, "M": network.Mbit, "G": network.Gbit, "T": network.Tbit}

// The groups are the first letter of a prefix, the "i" that makes it binary, and what is counted.
var unitPattern = regexp.MustCompile(`(?i)^(?:([kmgt])(?:ilo|ega|iga|era|(i))?)?[ _]?(bits?|bytes?|b)?(?:[ _]?(?:/|_|per|p)[ _]?s(?:ec(?:ond)?)?)?$`)

// unit is what a file's numbers count. The zero value is no unit at all.
type unit struct {
	text string
	// size is zero unless the text is plainly a decimal multiple of bits.
	size network.Rate
	// ofData is also set for bytes and binary multiples, such as "MB/s". Files that
	// have those often mean bits, so they are never converted.
	ofData bool
}

// parseUnit reads "Mbps", "mbit/s", "G", "BITSPERSEC" and the like.
func parseUnit(text string) unit {
	m := unitPattern.FindStringSubmatch(text)
	if m == nil || m[1]+m[3] == "" {
		return unit{text: text}
	}
	// Text that is all in capitals says nothing by its capital B, unless it ends there.
	capitalB := m[3] == "B" && (text != strings.ToUpper(text) || !strings.HasSuffix(text, "PS"))
	if m[2] != "" || capitalB || strings.HasPrefix(strings.ToLower(m[3]), "byte") {
		return unit{text: text, ofData: true}
	}
	return unit{text, prefixes[strings.ToUpper(m[1])], true}
}

// resolve gives the size of a unit that the file states, or else that of --unit,
// which is zero if there is neither.
func (u unit) resolve(line int, given network.Rate) (network.Rate, error) {
	switch {
	case u.size > 0:
		return u.size, nil
	case given > 0 || u.text == "":
		return given, nil
	case u.ofData:
		return 0, faultf(line, "unit %s is not plainly one of bits; say what it is with --unit, such as --unit mbit, or --unit 8mbit for megabytes",
			label.Quote(u.text))
	}
	return 0, faultf(line, "unit %s is unknown; say what it is with --unit, such as --unit mbit", label.Quote(u.text))
}
