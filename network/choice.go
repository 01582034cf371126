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

// parseRootQdisc reports whether the default root qdisc may be replaced.
func parseRootQdisc(s string) (bool, error) {
	i, err := choose(s, []string{"keep", "replace"})
	return i == 1, err
}

// parseBool also takes the words of YAML 1.1, which Ansible and PyYAML read as
// true and false.
func parseBool(s string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(s)) {
	case "yes", "on":
		return true, nil
	case "no", "off":
		return false, nil
	}
	i, err := choose(s, []string{"true", "false"})
	return err == nil && i == 0, err
}

// choose returns the position of s among lower-case choices.
func choose(s string, choices []string) (int, error) {
	if i := slices.Index(choices, strings.ToLower(strings.TrimSpace(s))); i >= 0 {
		return i, nil
	}
	return 0, fmt.Errorf("%s is not %s%s", quote(s), series(choices, "or"), suggest.Hint(s, choices))
}
