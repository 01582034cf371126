package network

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

// ParsePercent reads a percentage from 0% to 100%, such as "2.5%", as a share
// from 0 to 1. Only zero may leave out the sign, since "1" could be either.
func ParsePercent(s string) (float64, error) {
	number, unit := cutNumber(s)
	x, err := parseDecimal(number, -2)
	switch {
	case errors.Is(err, errComma):
		return 0, fmt.Errorf("%s %w", quote(s), err)
	case err != nil || unit != "%" && unit != "":
		return 0, fmt.Errorf("%s is not a percentage, such as 2%%", quote(s))
	case x < 0 || x > 1:
		return 0, fmt.Errorf("%s is not between 0%% and 100%%", quote(s))
	case x == 0:
		return 0, nil
	case unit == "%":
		return x, nil
	case x < 0.01:
		return 0, fmt.Errorf("%s has no percent sign; write %s%% or %s%%, whichever you mean",
			quote(s), label.Number(x*1e4), label.Number(x*100))
	}
	return 0, fmt.Errorf("%s has no percent sign; write %s%%", quote(s), label.Number(x*100))
}

// parseBetween reads a number without a unit from least to most, both positive.
func parseBetween(s string, least, most float64) (float64, error) {
	number, unit := cutNumber(s)
	x, err := parseDecimal(number, 0)
	switch {
	case err != nil:
		return 0, fmt.Errorf("%s %w", quote(s), err)
	case unit != "":
		return 0, fmt.Errorf("%s must be a plain number, such as 2 or 0.5", quote(s))
	case x <= 0:
		return 0, fmt.Errorf("%s must be greater than zero", quote(s))
	case x < least || x > most:
		return 0, fmt.Errorf("%s is not between %g and %g", quote(s), least, most)
	}
	return x, nil
}

// cutNumber splits s after the characters that a decimal number can have.
func cutNumber(s string) (number, unit string) {
	s = strings.TrimSpace(s)
	i := 0
	for ; i < len(s); i++ {
		c := s[i]
		exponent := (c == 'e' || c == 'E') && i+1 < len(s) && (isDigit(s[i+1]) || s[i+1] == '-' || s[i+1] == '+')
		if !isDigit(c) && !exponent && c != '.' && c != ',' && c != '-' && c != '+' {
			break
		}
	}
	return s[:i], strings.TrimSpace(s[i:])
}

// Both errors continue a sentence that begins with the text at fault.
var (
	errComma     = errors.New("has a comma; write fractions with a point (1.5) and thousands without a separator (1500)")
	errNotNumber = errors.New("is not a finite number")
)

// parseDecimal returns number × 10^power, for a number from [cutNumber].
func parseDecimal(number string, power int) (float64, error) {
	if strings.Contains(number, ",") {
		return 0, errComma
	}
	// Scaling in the text rounds once, so that 1.005kbit is exactly 1005bit.
	if power != 0 && !strings.ContainsAny(number, "eE") {
		number, power = number+"e"+strconv.Itoa(power), 0
	}
	x, err := strconv.ParseFloat(number, 64)
	x *= math.Pow10(power)
	if err != nil || math.IsInf(x, 0) {
		return 0, errNotNumber
	}
	return x, nil
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
