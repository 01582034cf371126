package release

import (
	"slices"
	"strings"
	"testing"
)

func TestTheListHasOnlyFullHashes(t *testing.T) {
	a, b := strings.Repeat("a", 40), strings.Repeat("1", 40)
	if got, err := parse("# Releases\n" + a + "\n\n" + b + " # the second\n"); err != nil || !slices.Equal(got, []string{a, b}) {
		t.Errorf("got %v and %v", got, err)
	}
	for text, want := range map[string]string{"# none\n": "no commit", a + "\nc001ffc\n": `releases.txt:2: "c001ffc"`} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
