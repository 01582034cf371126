package compat

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/test/release"
)

const (
	module         = "github.com/fairway-net/fairway"
	apidiffVersion = "v0.0.0-20261121134650-e1094eeca1b5"
)

// apidiff installs that command on first use, which keeps it out of go.mod.
func apidiff(t *testing.T, folder string, args ...string) string {
	t.Helper()
	tools, err := release.Cached("apidiff-"+apidiffVersion, func(folder string) error {
		install := exec.Command("go", "install", "golang.org/x/exp/cmd/apidiff@"+apidiffVersion)
		install.Env = append(os.Environ(), "GOBIN="+folder, "CGO_ENABLED=0")
		if output, err := install.CombinedOutput(); err != nil {
			return fmt.Errorf("installing apidiff: %w\n%s", err, output)
		}
		return nil
	})
	Check(t, err)
	output, err := release.Output(folder, filepath.Join(tools, "apidiff"), args...)
	Check(t, err)
	return string(output)
}

// incompatibilities lists the changes between two trees that can break an importer.
func incompatibilities(t *testing.T, before, after string) string {
	t.Helper()
	var exported []string
	for _, source := range []string{before, after} {
		exported = append(exported, filepath.Join(t.TempDir(), "api"))
		apidiff(t, source, "-m", "-w", exported[len(exported)-1], module)
	}
	return apidiff(t, ".", "-m", "-incompatible", exported[0], exported[1])
}

func TestExportedNames(t *testing.T) {
	eachRelease(t, func(t *testing.T, released release.Build) {
		if changes := incompatibilities(t, released.Source, current.Source); changes != "" {
			t.Errorf("these break programs that import the release:\n%s", changes)
		}
	})
}

// tags has the JSON names of the fields of exported types. Those are the messages on the
// subjects, with the fields that are too rare for [TestLiveNetwork] to see. Their types
// are exported names.
func tags(t *testing.T, source string) facts {
	t.Helper()
	list, err := release.Output(source, "go", "list", "-f", `{{range .GoFiles}}{{$.ImportPath}} {{$.Dir}}/{{.}}{{"\n"}}{{end}}`, "./...")
	Check(t, err)
	f := facts{}
	for line := range strings.Lines(string(list)) {
		importPath, path, _ := strings.Cut(strings.TrimSpace(line), " ")
		if slices.Contains(strings.Split(importPath, "/"), "internal") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		Check(t, err)
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.TypeSpec); ok && spec.Name.IsExported() {
				f.addTags(file.Name.Name+"."+spec.Name.Name, spec.Type)
			}
		}
	}
	return f
}

func (f facts) addTags(typeName string, definition ast.Expr) {
	for node := range ast.Preorder(definition) {
		field, ok := node.(*ast.Field)
		if !ok || field.Tag == nil || len(field.Names) == 0 {
			continue
		}
		tag, _ := strconv.Unquote(field.Tag.Value) // The parser has accepted it.
		if value, tagged := reflect.StructTag(tag).Lookup("json"); tagged {
			f.add("%s.%s has the JSON tag %q", typeName, field.Names[0], value)
		}
	}
}

func TestJSONTags(t *testing.T) {
	eachRelease(t, func(t *testing.T, released release.Build) {
		kept(t, released, func(b release.Build) facts { return tags(t, b.Source) })
	})
}

func TestBreaksOfTheSourceAreFound(t *testing.T) {
	const original = "package p\ntype T struct{ A int `json:\"a\"` }\nfunc F(int) {}\n"
	tree := func(text string) string {
		folder := t.TempDir()
		Check(t, os.WriteFile(filepath.Join(folder, "go.mod"), []byte("module "+module+"\ngo 1.26\n"), 0o600))
		Check(t, os.WriteFile(filepath.Join(folder, "p.go"), []byte(text), 0o600))
		return folder
	}
	before := tree(original)
	for _, c := range []struct {
		from, to   string
		names, tag bool
	}{
		{"func F", "func G() {}\nfunc F", false, false},
		{"func F", "func G", true, false},
		{"A int", "A string", true, false},
		{`"a"`, `"b"`, false, true},
		{`"a"`, `"a,omitempty"`, false, true},
	} {
		after := tree(strings.Replace(original, c.from, c.to, 1))
		changes, err := incompatibilities(t, before, after), tags(t, after).cover(tags(t, before))
		if (changes != "") != c.names || (err != nil) != c.tag {
			t.Errorf("from %q to %q: got %q and %v", c.from, c.to, changes, err)
		}
	}
}
