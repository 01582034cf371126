package topology

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/network"
)

// carriers are the line rates of the plesiochronous hierarchies.
var carriers = map[string]network.Rate{"T1": 1544e3, "DS1": 1544e3, "E1": 2048e3, "E3": 34368e3, "T3": 44736e3, "DS3": 44736e3}

const opticalCarrier = 51840 * network.Kbit // OC-1. STM-1 is three of them.

var (
	// The groups are a count; then a number and its prefix, or a hierarchy and its
	// level, or a carrier; then a count again. A capital B would be bytes, except in
	// "GBit" and "GBE", and "e1" is the name of an edge.
	speedPattern = regexp.MustCompile(`(?i)\b(?:(\d+) ?[x×*] ?)?` +
		`(?:(\d+(?:\.\d+)?) ?([kmgt])(?:bits?(?:/s(?:ec)?)?|(?-i:b)(?:ps|/s(?:ec)?)?|b?e|ige)?|(OC|STM)[- ]?(\d+)c?|((?:(?-i:T|E)|DS-?)[13]))` +
		`(?: ?\(?[x×*] ?(\d+))?\b`)
	// Beside a speed, these make it a bound, a range, a part or one of several.
	vaguePattern = regexp.MustCompile(`(?i)[\d<>≤≥+*×]|\b(n ?x|x|below|above|under|over|less|more|than|to|or|least|max|min|` +
		`multiple|several|dual|twin|double|triple|quad|two|three|four|half|fractional|bytes?)\b`)
	// speedPattern would take ".5G" for "5G".
	barePoint = regexp.MustCompile(`(^|[^\pL\d])\.\d`)
)

// bundle is some lines of one speed. The zero value is no speed.
type bundle struct{ lines, each network.Rate }

func (b bundle) total() network.Rate { return b.lines * b.each }

// speedInLabel reads labels such as "OC-192c", "2x10Gb/s", "STM-16x4" and "OC48/STM16".
// It gives nothing unless the label states exactly one speed.
func speedInLabel(text string) bundle {
	if len(text) > maxValueBytes || barePoint.MatchString(text) || vaguePattern.MatchString(speedPattern.ReplaceAllString(text, " ")) {
		return bundle{}
	}
	var speed bundle
	var spellings []string
	for _, m := range speedPattern.FindAllStringSubmatch(text, -1) {
		one := matchedSpeed(m)
		// One speed may have two names, but "10G & 10G" is two lines.
		if speed.total() != 0 && one.total() != speed.total() || slices.Contains(spellings, m[0]) || one.total() < 1 || one.total() > maxRate {
			return bundle{}
		}
		speed, spellings = one, append(spellings, m[0])
	}
	return speed
}

// matchedSpeed reads the groups of speedPattern.
func matchedSpeed(m []string) bundle {
	number := func(digits string) network.Rate {
		x, _ := strconv.ParseFloat(digits, 64) // The pattern admits only numbers.
		return network.Rate(x)
	}
	b := bundle{lines: number(cmp.Or(m[1], "1")) * number(cmp.Or(m[7], "1"))}
	switch {
	case m[3] == "m" && !strings.ContainsAny(m[0], "bB"): // Metres.
	case m[2] != "":
		b.each = number(m[2]) * prefixes[strings.ToUpper(m[3])]
	case strings.EqualFold(m[4], "OC"):
		b.each = number(m[5]) * opticalCarrier
	case m[4] != "":
		b.each = number(m[5]) * 3 * opticalCarrier
	default:
		b.each = carriers[strings.ToUpper(strings.ReplaceAll(m[6], "-", ""))]
	}
	return b
}
