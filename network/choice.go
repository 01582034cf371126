package network

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fairway-net/fairway/internal/text/suggest"
)

var methodNames = []string{string(Scaled), string(FGM), string(Mirror)}

// ParseMethod reads the name of a method, in any letter case. An error starts
// with the quoted text, as those of [ParseRate] and [ParsePercent] do.
func ParseMethod(s string) (Method, error) {
	i, err := choose(s, methodNames)
	if err != nil {
		return "", err
	}
	return Method(methodNames[i]), nil
}

// choose returns the position of s among lower-case choices.
func choose(s string, choices []string) (int, error) {
	if i := slices.Index(choices, strings.ToLower(strings.TrimSpace(s))); i >= 0 {
		return i, nil
	}
	return 0, fmt.Errorf("%s is not %s%s", quote(s), series(choices, "or"), suggest.Hint(s, choices))
}
