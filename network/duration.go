package network

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/fairway-net/fairway/internal/text/label"
)

// timeUnits are powers of ten of a microsecond, under the names that tc and Go give them.
var timeUnits = map[string]int{
	"us": 0, "usec": 0, "usecs": 0, "\u00b5s": 0, "\u03bcs": 0,
	"ms": 3, "msec": 3, "msecs": 3,
	"s": 6, "sec": 6, "secs": 6,
}

// parseQueueTime reads a time with its unit, such as "50ms", to the nearest microsecond.
func parseQueueTime(s string) (time.Duration, error) {
	number, unit := cutNumber(s)
	power, known := timeUnits[strings.ToLower(unit)]
	x, err := parseDecimal(number, power)
	switch {
	case errors.Is(err, errComma):
		return 0, fmt.Errorf("%s %w", quote(s), err)
	case err != nil:
		return 0, fmt.Errorf("%s is not a time, such as 50ms", quote(s))
	case x <= 0:
		return 0, fmt.Errorf("%s must be greater than zero; leave the key out to let the agent choose", quote(s))
	case unit == "" && x < 1:
		return 0, fmt.Errorf("%s has no unit; write %ss if you mean seconds", quote(s), label.Number(x))
	case unit == "":
		return 0, fmt.Errorf("%s has no unit; write %sms if you mean milliseconds", quote(s), label.Number(x))
	case !known:
		return 0, fmt.Errorf("%s is not in us, ms or s; give the time that packets may wait, such as 50ms", quote(s))
	case x < float64(minQueueTime.Microseconds()) || x > float64(maxQueueTime.Microseconds()):
		return 0, fmt.Errorf("%s is not between %v and %v", quote(s), minQueueTime, maxQueueTime)
	}
	return time.Duration(math.Round(x)) * time.Microsecond, nil
}
