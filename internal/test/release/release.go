// Package release gives tests the commits in releases.txt, built from git's history,
// and builds the working tree in the same way.
package release

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

// Root is the top of the working tree, for a test in a folder of internal/test.
const Root = "../../.."

// Build is a tree of source, and the fairway binary made from it.
type Build struct{ Source, Binary string }

// Each runs a subtest for every release. Without git's history it skips them, but in CI,
// where nothing may be skipped, it fails them.
func Each(t *testing.T, test func(t *testing.T, released Build)) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(Root, "releases.txt"))
	if err != nil {
		t.Fatal(err)
	}
	commits, err := parse(string(text))
	if err != nil {
		t.Fatal(err)
	}
	for _, commit := range commits {
		t.Run(commit[:7], func(t *testing.T) {
			if _, err := Output(Root, "git", "cat-file", "-e", commit+"^{commit}"); err != nil {
				skip := t.Skipf
				if os.Getenv("CI") == "true" {
					skip = t.Fatalf
				}
				skip("needs a clone with the released commit in its history; in a shallow one, run 'git fetch --unshallow': %v", err)
			}
			released, err := build(commit)
			if err != nil {
				t.Fatalf("building release %s: %v", commit, err)
			}
			test(t, released)
		})
	}
}

var fullHash = regexp.MustCompile(`^[0-9a-f]{40}$`)

func parse(text string) (commits []string, err error) {
	for n, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		line = strings.TrimSpace(line)
		switch {
		case fullHash.MatchString(line):
			commits = append(commits, line)
		case line != "":
			return nil, fmt.Errorf("releases.txt:%d: %q is not a full commit hash", n+1, line)
		}
	}
	if len(commits) == 0 {
		return nil, errors.New("releases.txt lists no commit")
	}
	return commits, nil
}

func build(commit string) (Build, error) {
	in := func(folder string) Build {
		return Build{Source: filepath.Join(folder, "source"), Binary: filepath.Join(folder, "fairway")}
	}
	folder, err := Cached(commit, func(folder string) error {
		b, archive := in(folder), filepath.Join(folder, "source.tar")
		if _, err := Output(Root, "git", "archive", "--prefix=source/", "--output", archive, commit); err != nil {
			return err
		}
		if _, err := Output(folder, "tar", "-xf", archive); err != nil {
			return err
		}
		return errors.Join(os.Remove(archive), b.Compile("-buildvcs=false"))
	})
	return in(folder), err
}

// Compile makes the binary from the source, with these flags for `go build`.
func (b Build) Compile(flags ...string) error {
	_, err := Output(b.Source, "go", append(append([]string{"build", "-o", b.Binary}, flags...), "./cmd/fairway")...)
	return err
}

// Cached gives a folder in the user's cache, which fill is called to fill only once for
// each name and version of Go. Tests that run at the same time never see half of one.
func Cached(name string, fill func(folder string) error) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	cache = filepath.Join(cache, "fairway-releases", runtime.Version())
	folder := filepath.Join(cache, name)
	if _, err := os.Stat(folder); err == nil {
		return folder, nil
	}
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return "", err
	}
	unfinished, err := os.MkdirTemp(cache, "unfinished-")
	if err != nil {
		return "", err
	}
	defer func() { _ = os.RemoveAll(unfinished) }()
	if err := fill(unfinished); err != nil {
		return "", err
	}
	if err := os.Rename(unfinished, folder); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	return folder, nil
}

// Output runs a program in a folder, with cgo off as in a release. An error has what
// the program wrote to standard error.
func Output(folder, program string, args ...string) ([]byte, error) {
	var complaint strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = folder, &complaint
	cmd.Env = append(cmd.Environ(), "CGO_ENABLED=0")
	output, err := cmd.Output()
	if err != nil {
		return output, fmt.Errorf("%s: %w\n%s", cmd, err, &complaint)
	}
	return output, nil
}

// NoteSources makes `go test` run a test again when the working tree's source has
// changed. Its cache knows only the files that a running test has looked at.
var NoteSources = sync.OnceValue(func() error {
	return filepath.WalkDir(Root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == ".git" && entry.IsDir() {
			return filepath.SkipDir
		}
		if extension := filepath.Ext(path); err == nil && (extension == ".go" || extension == ".o" || extension == ".mod") {
			_, err = os.Stat(path)
		}
		return err
	})
})

// compileWorkingTree does so as for a release, or with the race detector if the
// tests have it.
func compileWorkingTree(binary string) error {
	info, ok := debug.ReadBuildInfo()
	if !ok || !slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return Build{Source: Root, Binary: binary}.Compile()
	}
	_, err := Output(Root, "env", "CGO_ENABLED=1", "go", "build", "-race", "-o", binary, "./cmd/fairway")
	return err
}

// Main is a TestMain's whole job: it builds the working tree, sets binary to the
// result, and runs the tests.
func Main(m *testing.M, binary *string) (status int) {
	folder, err := os.MkdirTemp("", "fairway-test-")
	if err == nil {
		defer func() { _ = os.RemoveAll(folder) }()
		*binary = filepath.Join(folder, "fairway")
		// Some tests run it as another user.
		err = errors.Join(os.Chmod(folder, 0o755), compileWorkingTree(*binary))
	}
	if err != nil {
		fmt.Println(err)
		return 1
	}
	return m.Run()
}
