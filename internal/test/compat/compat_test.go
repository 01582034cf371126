// Package compat tests that the working tree keeps the promises of every release.
//
// Each test asks the same questions of a release and of the working tree, and writes the
// answers down as facts, such as a flag's default or a field's type. The working tree may
// have more facts than the release, and must not lack one.
package compat

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/test/release"
)

var current = release.Build{Source: release.Root}

func TestMain(m *testing.M) { os.Exit(release.Main(m, &current.Binary)) }

// facts is a set of statements about a build.
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// cover returns an error that lists the promised facts that f lacks.
func (f facts) cover(promised facts) error {
	if lacking := slices.DeleteFunc(slices.Sorted(maps.Keys(promised)), func(fact string) bool { return f[fact] }); len(lacking) > 0 {
		return fmt.Errorf("these do not hold:\n  %s", strings.Join(lacking, "\n  "))
	}
	return nil
}

func factsOf(statements ...string) facts {
	f := facts{}
	for _, statement := range statements {
		f[statement] = true
	}
	return f
}

// eachRelease is [release.Each], with the test's result tied to the working tree.
func eachRelease(t *testing.T, test func(t *testing.T, released release.Build)) {
	Check(t, release.NoteSources())
	release.Each(t, test)
}

// kept requires the working tree to have all the facts that a release has.
func kept(t *testing.T, released release.Build, ask func(release.Build) facts) {
	t.Helper()
	promised := ask(released)
	if len(promised) == 0 {
		t.Fatal("nothing was learned about the release")
	}
	t.Logf("the release has %d facts", len(promised))
	Check(t, ask(current).cover(promised))
}

func TestFactsMayOnlyBeAdded(t *testing.T) {
	Check(t, factsOf("a", "b", "c").cover(factsOf("a", "b")))
	if err := factsOf("a", "d").cover(factsOf("a", "b", "c")); err == nil || !strings.HasSuffix(err.Error(), ":\n  b\n  c") {
		t.Errorf("got %v", err)
	}
}
