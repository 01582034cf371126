package main

import (
	"errors"
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"regexp"
	"strings"
)

var (
	moduleLine = regexp.MustCompile(`(?m)^module (\S+)`)
	testName   = regexp.MustCompile(`^(Test|Fuzz)(\P{Ll}|$)`)
	// The go command looks for no tests in these.
	ignoredName = regexp.MustCompile(`^([._].|testdata$)`)
)

// declaredTests finds a module's tests in its source. Unlike `go test -list`, it
// also finds those that a build constraint or a TestMain keeps from running.
func declaredTests(module fs.FS) (tests []testID, err error) {
	goMod, err := fs.ReadFile(module, "go.mod")
	if err != nil {
		return nil, err
	}
	line := moduleLine.FindSubmatch(goMod)
	if line == nil {
		return nil, errors.New("go.mod names no module")
	}
	err = fs.WalkDir(module, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && ignoredName.MatchString(entry.Name()):
			return fs.SkipDir
		case !strings.HasSuffix(name, "_test.go"):
			return nil
		}
		source, err := fs.ReadFile(module, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ParseComments)
		if err != nil {
			return err
		}
		for _, test := range testsIn(file) {
			tests = append(tests, testID{path.Join(string(line[1]), path.Dir(name)), test})
		}
		return nil
	})
	return tests, err
}

func testsIn(file *ast.File) (names []string) {
	for _, declaration := range file.Decls {
		f, ok := declaration.(*ast.FuncDecl)
		if ok && f.Recv == nil && f.Name.Name != "TestMain" && testName.MatchString(f.Name.Name) {
			names = append(names, f.Name.Name)
		}
	}
	for _, example := range doc.Examples(file) {
		// An example that states no output is only compiled.
		if example.Output != "" || example.EmptyOutput {
			names = append(names, "Example"+example.Name)
		}
	}
	return names
}
