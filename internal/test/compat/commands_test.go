package compat

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/test/release"
)

// described keeps the results of commands, by source, since each costs a build.
var described = map[string]facts{}

// commands has every command and flag. Help leaves out hidden commands and the flags'
// types, so this builds the source with testdata/describe.go in place of the call that
// executes the root command.
func commands(t *testing.T, b release.Build) facts {
	t.Helper()
	if known := described[b.Source]; known != nil {
		return known
	}
	const call = "root.ExecuteC()"
	folder, err := filepath.Abs(filepath.Join(b.Source, "cmd/fairway"))
	Check(t, err)
	describe, err := filepath.Abs("testdata/describe.go")
	Check(t, err)
	original, err := os.ReadFile(filepath.Join(folder, "main.go"))
	Check(t, err)
	if !strings.Contains(string(original), call) {
		t.Fatalf("%s/main.go has no %s to replace", folder, call)
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{
		filepath.Join(folder, "main.go"):            write(t, "main.go", strings.Replace(string(original), call, "describeCommands(root)", 1)),
		filepath.Join(folder, "compat_describe.go"): describe,
	}})
	Check(t, err)
	b.Binary = filepath.Join(t.TempDir(), "describe")
	Check(t, b.Compile("-buildvcs=false", "-ldflags=-s -w", "-tags=describe", "-overlay", write(t, "overlay.json", string(overlay))))
	output, err := release.Output(".", b.Binary)
	Check(t, err)
	described[b.Source] = factsOf(strings.Split(strings.TrimSpace(string(output)), "\n")...)
	return described[b.Source]
}

// write gives the path of a new file.
func write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestCommandsAndFlags(t *testing.T) {
	eachRelease(t, func(t *testing.T, released release.Build) {
		// Both sides would agree on a description that said too little.
		Check(t, commands(t, released).cover(factsOf(
			"fairway service reload is a command, and requires the flags []",
			"fairway lab --window is of type duration",
			`fairway lab --window has the default "6s"`,
			"fairway --version has the shorthand -v",
		)))
		kept(t, released, func(b release.Build) facts { return commands(t, b) })
	})
}
