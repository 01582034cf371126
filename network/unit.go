package network

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/text/suggest"
)

// ParseRate reads a positive rate with its unit, such as "100mbit",
// "2.5 Gbit/s" or "100 Mbps". It refuses every spelling that could mean bytes,
// with an error that offers the right one.
func ParseRate(s string) (Rate, error) {
	r, err := parseRateOrZero(s)
	if err == nil && r == 0 {
		return 0, fmt.Errorf("%s must be greater than zero", quote(s))
	}
	return r, err
}

func parseRateOrZero(s string) (Rate, error) {
	number, unit := cutNumber(s)
	power, known := unitPower(unit)
	x, err := parseDecimal(number, 3*power)
	switch r := Rate(x); {
	case errors.Is(err, errComma):
		return 0, fmt.Errorf("%s %w", quote(s), err)
	case err != nil:
		return 0, fmt.Errorf("%s is not a rate, such as 100mbit", quote(s))
	case r < 0:
		return 0, fmt.Errorf("%s is negative", quote(s))
	case !known:
		return 0, fmt.Errorf("%s %s", quote(s), unitAdvice(x, unit))
	case r == 0:
		return 0, nil
	case r < minRate || r > maxRate:
		return 0, fmt.Errorf("%s is not between %v and %v", quote(s), minRate, maxRate)
	default:
		return r, nil
	}
}

// unitPower returns the power of 1000 of a unit that can only mean bits.
func unitPower(unit string) (int, bool) {
	power, rest := cutUnitPrefix(unit)
	if strings.EqualFold(rest, "bit") || strings.EqualFold(rest, "bit/s") {
		return power, true
	}
	// A capital prefix before a small b shows a writer who minds the case.
	if (rest == "bps" || rest == "b/s") && power > 0 && unit[0] <= 'Z' {
		return power, true
	}
	return 0, false
}

func cutUnitPrefix(unit string) (power int, rest string) {
	if unit != "" {
		if i := strings.IndexByte("kKmMgGtT", unit[0]); i >= 0 {
			return i/2 + 1, unit[1:]
		}
	}
	return 0, unit
}

// unitAdvice says why x of unit is refused, and what to write instead.
func unitAdvice(x float64, unit string) string {
	if unit == "" {
		if x >= 1e5 {
			return fmt.Sprintf("has no unit; write %s if you mean bits a second", label.Rate(x))
		}
		return fmt.Sprintf("has no unit; write %smbit if you mean megabits a second", label.Number(x))
	}
	power, rest := cutUnitPrefix(strings.ReplaceAll(unit, " ", ""))
	scaled := x * math.Pow(1000, float64(power))
	if power > 0 && strings.HasPrefix(strings.ToLower(rest), "i") {
		scaled, rest = x*math.Pow(1024, float64(power)), rest[1:]
	}
	for _, long := range []string{"ilo", "ega", "iga", "era"} {
		if i := strings.Index(strings.ToLower(unit), long); i == 1 && power > 0 {
			scaled, rest = x*math.Pow(1000, float64(power)), strings.TrimSpace(unit[4:])
		}
	}
	bits, bytes := label.Rate(scaled), label.Rate(8*scaled)

	stem := strings.ToLower(rest)
	for _, perSecond := range []string{"/second", "/sec", "/s", "ps", "s"} {
		if cut, ok := strings.CutSuffix(stem, perSecond); ok {
			stem = strings.TrimSuffix(cut, "s")
			break
		}
	}
	switch {
	case stem == "byte" || stem == "b" && rest[0] == 'B' && rest != "BPS":
		return fmt.Sprintf("is in bytes, and rates are in bits; write %s, or %s if you meant bits", bytes, bits)
	case stem == "b":
		return fmt.Sprintf("could be bits or, as tc reads it, bytes; write %s for bits or %s for bytes", bits, bytes)
	case stem == "bit" || stem == "" && power > 0:
		return "has an unknown unit; write " + bits
	}
	if near := suggest.Nearest(strings.TrimSuffix(unit, "/s"), label.RateUnits); near != "" {
		return fmt.Sprintf("has an unknown unit; did you mean %s%s?", label.Number(x), near)
	}
	return "has an unknown unit; use " + series(label.RateUnits, "or")
}
