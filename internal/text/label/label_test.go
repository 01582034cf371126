package label

import (
	"slices"
	"testing"
)

func TestName(t *testing.T) {
	for text, want := range map[string]string{"São Paulo": "Sao-Paulo", "Łódź": "Lodz", "a.b_c--d": "a-b_c-d", "東京": "none", "123456789 x": "123456789"} {
		if got := Name(text, 10, "none"); got != want {
			t.Errorf("%q is %q, want %q", text, got, want)
		}
	}
}

func TestClaim(t *testing.T) {
	taken := Set{}
	got := []string{taken.Claim("a-2"), taken.Claim("a"), taken.Claim("a"), taken.Claim("a-3"), taken.Claim("a")}
	if want := []string{"a-2", "a", "a-3", "a-3-2", "a-4"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRate(t *testing.T) {
	for bits, want := range map[float64]string{1: "1bit", 1005: "1.005kbit", 0.1 * 3e9: "300mbit", 2488320001: "2.488320001gbit", 1e15: "1000tbit"} {
		if got := Rate(bits); got != want {
			t.Errorf("%g is %q, want %q", bits, got, want)
		}
	}
}
