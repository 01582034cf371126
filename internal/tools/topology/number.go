package topology

import (
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

// maxRate is the most that a network file takes.
const maxRate = 1000 * network.Tbit

// parseAmount reads a number of units, which may be zero.
func parseAmount(line int, what, text string, unit network.Rate) (network.Rate, error) {
	x, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(x) {
		return 0, faultf(line, "%s %s is not a number, such as 2480.5", what, label.Quote(text))
	}
	return checkRate(line, what, text, network.Rate(x)*unit)
}

func checkRate(line int, what, text string, rate network.Rate) (network.Rate, error) {
	switch {
	case rate < 0:
		return 0, faultf(line, "%s %s is negative", what, label.Quote(text))
	case rate > maxRate:
		return 0, faultf(line, "%s %s is more than %v", what, label.Quote(text), maxRate)
	}
	return rate, nil
}

// Spreadsheets part thousands with these too.
const groupMarks = "'’ \u00a0\u202f\u2009"

var (
	numberPattern = regexp.MustCompile(`^[-+]?[.,]?\d(?:[\d.,` + groupMarks + `]*\d)?\.?(?:[eE][-+]?\d+)?`)
	// These are how a number is written with each decimal mark.
	withPoint = regexp.MustCompile(`^[-+]?(?:\d*|[1-9]\d{0,2}(?:[,` + groupMarks + `]\d{3})+)(?:\.\d*)?(?:[eE][-+]?\d+)?$`)
	withComma = regexp.MustCompile(`^[-+]?(?:\d*|[1-9]\d{0,2}(?:[.` + groupMarks + `]\d{3})+)(?:,\d*)?(?:[eE][-+]?\d+)?$`)
)

// cutNumber splits "1.000,5 Mbit/s" after its number, which is empty if there is none.
func cutNumber(text string) (number, rest string) {
	if len(text) <= maxValueBytes {
		number = numberPattern.FindString(text)
	}
	return number, strings.TrimSpace(text[len(number):])
}

func isNumber(text string) bool {
	number, rest := cutNumber(text)
	return number != "" && rest == ""
}

// notation is what is known of how a file writes numbers, which decides whether
// "1,000" is one or a thousand.
type notation struct {
	// point and comma are set by numbers that can be read only with that decimal mark.
	point, comma bool
	// localised says that the file's format leaves the decimal mark to the language.
	localised bool
}

func (n *notation) observe(number string) {
	point, comma := withPoint.MatchString(number), withComma.MatchString(number)
	n.point, n.comma = n.point || point && !comma, n.comma || comma && !point
}

// read takes a number from [cutNumber]. Its errors continue a sentence about the number.
func (n *notation) read(number string) (float64, error) {
	value := func(mark rune) float64 {
		x, _ := strconv.ParseFloat(strings.Map(func(r rune) rune { // Too large a number is infinite.
			if r == mark {
				return '.'
			}
			if strings.ContainsRune(".,"+groupMarks, r) {
				return -1
			}
			return r
		}, number), 64)
		return x
	}
	point, comma := withPoint.MatchString(number), withComma.MatchString(number)
	if point && comma && value('.') != value(',') {
		switch {
		case n.point != n.comma:
			point = n.point
		case n.comma || n.localised || strings.Contains(number, ","):
			return 0, faultf(0, "may be %s or %s; write it without a thousands separator, or with other than three decimals",
				label.Number(min(value('.'), value(','))), label.Number(max(value('.'), value(','))))
		}
	}
	switch {
	case point:
		return value('.'), nil
	case comma:
		return value(','), nil
	}
	return 0, faultf(0, "is not a number, such as 2480.5")
}
