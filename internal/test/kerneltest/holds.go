package kerneltest

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/steady"
)

// Holds measures one window after another until they are good, and stay so for this
// many, by the rule of [steady]. It ends the test if that takes 40 s. Rates are
// checked with this: [Eventually] would take the one moment at which an oscillation
// passes by.
func Holds(t testing.TB, windows int, measure func() error) {
	t.Helper()
	judge, deadline := steady.Judge{Hold: windows}, time.Now().Add(40*time.Second)
	var course strings.Builder
	var lastMiss error
	for !judge.Held() {
		if time.Now().After(deadline) {
			t.Fatalf("it did not hold for %d windows: %s (+ is good)\nthe last miss: %v", judge.Needed(), &course, lastMiss)
		}
		err := measure()
		judge.Add(err == nil)
		if err == nil {
			course.WriteByte('+')
		} else {
			lastMiss = fmt.Errorf("window %d: %w", course.Len()+1, err)
			course.WriteByte('-')
		}
	}
	if strings.Contains(course.String(), "+-") {
		t.Logf("it held only after a relapse: %s; %v", &course, lastMiss)
	}
}
