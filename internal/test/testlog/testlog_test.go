package main

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

const header = "package p\nimport (\"os\"; \"testing\")\nvar lacks = os.Getenv(\"LACKS\")\n"

// goTest writes a module with one file of tests, and gives the log of a real
// `go test` on each of the machines, which the tests tell apart by `lacks`.
func goTest(t *testing.T, source string, machines ...string) (module fstest.MapFS, logs [][]byte) {
	module = fstest.MapFS{
		"go.mod":               {Data: []byte("module m\ngo 1.26\n")},
		"p/doc.go":             {Data: []byte("package p\n")},
		"p/p_test.go":          {Data: []byte(source)},
		"p/testdata/a_test.go": {Data: []byte("not Go")},
	}
	folder := t.TempDir()
	Check(t, os.CopyFS(folder, module))
	for _, lacks := range machines {
		cmd := exec.Command("go", "test", "-json", "-count=1", "-vet=off", "./...")
		cmd.Dir, cmd.Env = folder, append(os.Environ(), "LACKS="+lacks)
		log, _ := cmd.CombinedOutput() // Some are meant to fail.
		logs = append(logs, log)
	}
	return module, logs
}

func TestEveryTestMustPassSomewhere(t *testing.T) {
	const needsFQ = header + `func TestA(t *testing.T) { t.Run("b", func(t *testing.T) { if lacks == "fq" { t.Skip("needs fq") } }) }`
	for name, test := range map[string]struct {
		source, machines, excuse, want string
		accepted                       bool
	}{
		"skipped on one machine": {needsFQ, "fq tcx", "", "2 passed, 0 failed, 0 skipped", true},
		"skipped everywhere":     {needsFQ, "fq", "files", "m/p TestA/b was skipped, and ran nowhere else", false},
		"excused":                {needsFQ, "fq", "needs fq", "1 passed, 0 failed, 1 skipped", true},
		"failed on one machine": {
			header + `func TestA(t *testing.T) { if lacks == "fq" { t.Fail() } }`, "fq tcx", "", "m/p TestA failed", false,
		},
		"never ended": {header + `func TestA(*testing.T) { os.Exit(3) }`, "fq", "", "m/p TestA failed", false},
		"never built": {"//go:build never\n" + header + `func FuzzA(*testing.F) {}`, "fq", "", "m/p FuzzA never started", false},
		"left out by TestMain": {
			header + "func TestMain(*testing.M) {}\nfunc Example() {\n// Output:\n}\nfunc Example_b() {}\nfunc Testify() {}",
			"fq", "", "m/p Example never started\n0 passed, 1 failed", false,
		},
		"no tests": {"package p", "fq", "", "0 passed", false},
	} {
		t.Run(name, func(t *testing.T) {
			module, logs := goTest(t, test.source, strings.Fields(test.machines)...)
			tests, err := declaredTests(module)
			Check(t, err)
			all := newTally(tests)
			for _, log := range logs {
				Check(t, readLog(bytes.NewReader(log), all.add))
			}
			var excuse *regexp.Regexp
			if test.excuse != "" {
				excuse = regexp.MustCompile(test.excuse)
			}
			var report strings.Builder
			if err := all.report(&report, excuse); (err == nil) != test.accepted || !strings.Contains(report.String(), test.want) {
				t.Errorf("want accepted %v and %q, got %v and:\n%s", test.accepted, test.want, err, &report)
			}
		})
	}
}

func TestShowsAllButWhatPassed(t *testing.T) {
	for source, want := range map[string]string{
		`func TestA(t *testing.T) { t.Log("noise") }`:     `^ok  \tm/p\t\S+\n$`,
		`func TestA(t *testing.T) { t.Skip("needs fq") }`: `needs fq\n--- SKIP: TestA .*\nok  \tm/p`,
		`func TestA(t *testing.T) { t.Error("wrong") }`:   `wrong\n--- FAIL: TestA .*\nFAIL\nFAIL\tm/p`,
		`func TestA(t *testing.T) { missing() }`:          `undefined: missing\nFAIL\tm/p`,

		`func TestA(t *testing.T) { go panic("lost"); select {} }`: `panic: lost`,
	} {
		_, logs := goTest(t, header+source, "fq")
		var shown strings.Builder
		Check(t, show(&shown, bytes.NewReader(logs[0])))
		if !regexp.MustCompile(want).MatchString(shown.String()) {
			t.Errorf("%s: want %q in:\n%s", source, want, &shown)
		}
	}
}
