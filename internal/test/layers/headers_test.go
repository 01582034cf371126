package layers

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

// hidesStatement reports whether the header of an if or a switch has a statement
// that its condition is not about, which a reader is likely to miss.
//
// Some clause of the condition must read something that the statement assigns.
// If that outlives the if or switch, and is not just an error, every clause must.
func hidesStatement(node ast.Node) bool {
	init, clauses := header(node)
	if init == nil {
		return false
	}
	targets, outlives := assigned(init)
	related := 0
	for _, clause := range clauses {
		if reads(clause, targets) {
			related++
		}
	}
	return related == 0 || outlives && related < len(clauses)
}

// header returns the init statement of an if or a switch, and the clauses of its
// condition. The condition of a switch without a tag is in its cases.
func header(node ast.Node) (init ast.Stmt, clauses []ast.Node) {
	switch s := node.(type) {
	case *ast.IfStmt:
		return s.Init, clausesOf(s.Cond)
	case *ast.TypeSwitchStmt:
		return s.Init, []ast.Node{s.Assign}
	case *ast.SwitchStmt:
		if s.Tag != nil {
			return s.Init, clausesOf(s.Tag)
		}
		for _, branch := range s.Body.List {
			for _, condition := range branch.(*ast.CaseClause).List {
				clauses = append(clauses, clausesOf(condition)...)
			}
		}
		return s.Init, clauses
	}
	return nil, nil
}

// clausesOf splits a condition at each && and ||.
func clausesOf(condition ast.Expr) []ast.Node {
	if e, ok := ast.Unparen(condition).(*ast.BinaryExpr); ok && (e.Op == token.LAND || e.Op == token.LOR) {
		return append(clausesOf(e.X), clausesOf(e.Y)...)
	}
	return []ast.Node{condition}
}

// assigned returns the text of what a statement assigns to, and whether any of
// that was declared earlier and is not an error, going by its name.
func assigned(statement ast.Stmt) (targets []string, outlives bool) {
	switch s := statement.(type) {
	case *ast.IncDecStmt:
		return []string{types.ExprString(s.X)}, true
	case *ast.AssignStmt:
		for _, left := range s.Lhs {
			target := types.ExprString(left)
			isError := target == "err" || strings.HasSuffix(target, "Err")
			targets = append(targets, target)
			outlives = outlives || s.Tok != token.DEFINE && target != "_" && !isError
		}
	}
	return targets, outlives
}

func reads(clause ast.Node, targets []string) bool {
	fields := map[ast.Expr]bool{} // The n of x.n is not the variable n.
	for node := range ast.Preorder(clause) {
		if selector, ok := node.(*ast.SelectorExpr); ok {
			fields[selector.Sel] = true
		}
		if e, ok := node.(ast.Expr); ok && !fields[e] && slices.Contains(targets, types.ExprString(e)) {
			return true
		}
	}
	return false
}

func TestNoStatementHidesInAnUnrelatedCondition(t *testing.T) {
	positions, checked := token.NewFileSet(), 0
	Check(t, fs.WalkDir(os.DirFS(root), ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" {
			return err
		}
		file, err := parser.ParseFile(positions, filepath.Join(root, path), nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		checked++
		for node := range ast.Preorder(file) {
			if hidesStatement(node) {
				t.Errorf("%s:%d: the condition is about something other than the statement before it; give that its own line",
					path, positions.Position(node.Pos()).Line)
			}
		}
		return nil
	}))
	if checked == 0 {
		t.Error("found no Go files")
	}
}

func TestWhichHeadersHideAStatement(t *testing.T) {
	for statement, want := range map[string]bool{
		"if ready {}":                                 false,
		"if v, ok := m[k]; ok {}":                     false,
		"if v := f(); v > 0 && ready {}":              false,
		"if err = f(); err != nil {}":                 false,
		"if _, readErr = f(); readErr != nil || b {}": false,
		"if s.conn, err = dial(); err != nil {}":      false,
		"if s.n++; s.n == limit {}":                   false,
		"if a[i] = f(); a[i] < 0 || a[i] > 9 {}":      false,
		"switch v := f(); v.kind {}":                  false,
		"switch v := f(); w := v.(type) {}":           false,
		"switch v := f(); { case ready: case v: }":    false,

		"if f(); ready {}":                              true,
		"if c <- v; v > 0 {}":                           true,
		"if _ = f(); ready {}":                          true,
		"if v := f(); ready {}":                         true,
		"if n := f(); s.n > 0 {}":                       true,
		"if err = f(); ready {}":                        true,
		"if s.a = f(); s.b {}":                          true,
		"if a[i] = v; v > 0 {}":                         true,
		"if n++; n > 0 && ready {}":                     true,
		"if s.conn, err = dial(); (err == nil || b) {}": true,
		"switch v := f(); kind { case v: }":             true,
		"switch f(); v.(type) {}":                       true,
		"switch s.n = f(); { case s.n > 0: case b: }":   true,
	} {
		function, err := parser.ParseExpr("func() {" + statement + "}")
		Check(t, err)
		if got := hidesStatement(function.(*ast.FuncLit).Body.List[0]); got != want {
			t.Errorf("%s: hides a statement is %t, want %t", statement, got, want)
		}
	}
}
