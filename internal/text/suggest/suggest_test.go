package suggest

import (
	"strings"
	"testing"
)

func TestNearest(t *testing.T) {
	known := []string{"capacity", "interface", "min", "max", "a", "r1", "r2", "Uplink", "uplinks"}
	for word, want := range map[string]string{
		"capcity":                "capacity",
		"capacitty":              "capacity",
		"inetrfcae":              "interface",
		"CAPACITY":               "capacity",
		"mni":                    "min",
		"uplink":                 "Uplink",
		"uplinkss":               "uplinks",
		"r3":                     "r1",
		"A":                      "a",
		"b":                      "",
		"mtu":                    "",
		"":                       "",
		strings.Repeat("x", 999): "",
	} {
		if got := Nearest(word, known); got != want {
			t.Errorf("Nearest(%q) = %q, want %q", word, got, want)
		}
	}
}

func TestNearestWhenLowerCaseIsLonger(t *testing.T) {
	word := strings.Repeat("x", maxLength)
	if got := Nearest(word, []string{strings.Repeat("Ⱥ", maxLength/2)}); got != "" {
		t.Errorf("got %q, want nothing", got)
	}
}

func TestHint(t *testing.T) {
	known := []string{"core"}
	if got, want := Hint("coer", known), `; did you mean "core"?`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if got := Hint("uplink", known); got != "" {
		t.Errorf("got %q, want nothing", got)
	}
}
