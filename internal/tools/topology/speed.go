package topology

import (
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

var prefixes = map[string]network.Rate{"K": network.Kbit, "M": network.Mbit, "G": network.Gbit, "T": network.Tbit}

// carriers are the line rates of the plesiochronous hierarchies.
var carriers = map[string]network.Rate{"T1": 1544e3, "DS1": 1544e3, "E1": 2048e3, "E3": 34368e3, "T3": 44736e3, "DS3": 44736e3}

const opticalCarrier = 51840 * network.Kbit // OC-1. STM-1 is three of them.

var (
	// The groups are a count; then a number and its prefix, or a hierarchy and its
	// level, or a carrier. A capital B would be bytes, except in "GBit" and "GBE".
	speedPattern = regexp.MustCompile(`(?i)\b(?:(\d+) ?[x×*] ?)?(?:(\d+(?:\.\d+)?) ?([kmgt])(?:bits?(?:/s)?|(?-i:b)(?:ps|/s)?|b?e|ige)?|(OC|STM)[- ]?(\d+)c?|((?:T|E|DS-?)[13]))\b`)
	// Beside a speed, these make it a bound, a range or one of several.
	vaguePattern = regexp.MustCompile(`(?i)[\d<>≤≥+*×]|\b(n ?x|x|below|above|under|over|less|more|than|to|or|least|multiple|dual)\b`)
)

// speedInLabel reads labels such as "OC-192c", "2x10Gb/s" and "OC48/STM16". It
// gives zero unless the label states exactly one speed.
func speedInLabel(text string) network.Rate {
	const longest = 200
	if len(text) > longest || vaguePattern.MatchString(speedPattern.ReplaceAllString(text, " ")) {
		return 0
	}
	number := func(digits string) network.Rate {
		x, _ := strconv.ParseFloat(digits, 64) // The pattern admits only numbers.
		return network.Rate(x)
	}
	var speed network.Rate
	for _, m := range speedPattern.FindAllStringSubmatch(text, -1) {
		var one network.Rate
		switch {
		case strings.HasSuffix(m[0], "m"): // Metres.
			return 0
		case m[2] != "":
			one = number(m[2]) * prefixes[strings.ToUpper(m[3])]
		case strings.EqualFold(m[4], "OC"):
			one = number(m[5]) * opticalCarrier
		case m[4] != "":
			one = number(m[5]) * 3 * opticalCarrier
		default:
			one = carriers[strings.ToUpper(strings.ReplaceAll(m[6], "-", ""))]
		}
		if m[1] != "" {
			one *= number(m[1])
		}
		if speed != 0 && one != speed || one < 1 || one > maxRate {
			return 0
		}
		speed = one
	}
	return speed
}

// maxRate is the most that a network file takes.
const maxRate = 1000 * network.Tbit

// parseAmount reads a number of units, which may be zero.
func parseAmount(line int, what, text string, unit network.Rate) (network.Rate, error) {
	x, err := strconv.ParseFloat(text, 64)
	rate := network.Rate(x) * unit
	switch {
	case err != nil || math.IsNaN(x):
		return 0, faultf(line, "%s %s is not a number, such as 2480.5", what, label.Quote(text))
	case rate < 0:
		return 0, faultf(line, "%s %s is negative", what, label.Quote(text))
	case rate > maxRate:
		return 0, faultf(line, "%s %s is more than %v", what, label.Quote(text), maxRate)
	}
	return rate, nil
}
