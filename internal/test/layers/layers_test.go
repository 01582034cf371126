// Package layers tests the shape of the source: that imports run the way that
// docs/architecture.md says, and that no statement hides in a condition.
package layers

import (
	"go/build"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

const root, module = "../../..", "github.com/fairway-net/fairway/"

// imports gives what each package of the product imports, apart from its tests.
func imports(t *testing.T) map[string][]string {
	all := map[string][]string{}
	Check(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() {
			return err
		}
		if path == "bench" || path == ".git" {
			return fs.SkipDir
		}
		if p, _ := build.ImportDir(filepath.Join(root, path), 0); len(p.GoFiles) > 0 {
			all[path] = p.Imports
		}
		return nil
	}))
	return all
}

func TestImportsRunDownwards(t *testing.T) {
	page, err := os.ReadFile(root + "/docs/architecture.md")
	Check(t, err)
	packages, layers := imports(t), map[string]int{}
	for _, row := range regexp.MustCompile(`(?m)^\| (\d+) \| ([^|]+) \|`).FindAllStringSubmatch(string(page), -1) {
		for name := range strings.SplitSeq(strings.ReplaceAll(row[2], "`", ""), ", ") {
			if _, exists := packages[name]; !exists {
				t.Errorf("docs/architecture.md lists %s, which is no package", name)
			}
			layers[name], _ = strconv.Atoi(row[1])
		}
	}
	for name, imported := range packages {
		layer, listed := layers[name]
		if !listed {
			t.Errorf("%s has no layer in docs/architecture.md", name)
			continue
		}
		for _, path := range imported {
			other, ours := strings.CutPrefix(path, module)
			if otherLayer, listed := layers[other]; ours && (!listed || otherLayer >= layer) {
				t.Errorf("%s, of layer %d, imports %s, which is not below it", name, layer, other)
			}
		}
	}
}

func TestLibrariesStayInTheirPackages(t *testing.T) {
	packages := imports(t)
	for library, want := range map[string][]string{
		"github.com/cilium/ebpf":            {"ebpf"},
		"github.com/coreos/go-systemd":      {"systemd"},
		"github.com/gdamore/tcell":          {"cmd/fairway", "internal/tools/view"},
		"github.com/google/gopacket":        {"internal/tools/capture"},
		"github.com/nats-io/":               {"bus"},
		"github.com/prometheus/":            {"internal/metrics"},
		"github.com/spf13/":                 {"cmd/fairway"},
		"github.com/vishvananda/":           {"internal/lab/testbed", "internal/tools/starter", "shaper"},
		"go.yaml.in/":                       {"network"},
		module + "internal/test/kerneltest": nil,
	} {
		var users []string
		for name, imported := range packages {
			if slices.ContainsFunc(imported, func(path string) bool { return strings.HasPrefix(path, library) }) {
				users = append(users, name)
			}
		}
		slices.Sort(users)
		if !slices.Equal(users, want) {
			t.Errorf("%s is imported by %v, want %v", library, users, want)
		}
	}
}

// protocol has the packages that run on the control goroutine.
var protocol = []string{
	"internal/wire", "internal/peers", "internal/catalog", "internal/sample", "internal/estimate", "internal/paths",
	"internal/method", "internal/rounds", "internal/control",
}

func TestOnlyThePlannerSolvesTheWholeNetwork(t *testing.T) {
	solves := regexp.MustCompile(`solver\.(Solve|NewFGMConstants)\(`)
	for _, name := range append(protocol, "agent", "internal/datapath", "internal/planner") {
		p, err := build.ImportDir(filepath.Join(root, name), 0)
		Check(t, err)
		found := slices.ContainsFunc(p.GoFiles, func(file string) bool {
			text, err := os.ReadFile(filepath.Join(p.Dir, file))
			Check(t, err)
			return solves.Match(text)
		})
		if found != (name == "internal/planner") {
			t.Errorf("%s solves the whole network: %v", name, found)
		}
	}
}

// A simulation depends on nothing but its inputs only while these have no I/O.
func TestSolverAndProtocolDoNoIO(t *testing.T) {
	packages, outside := imports(t), regexp.MustCompile(`^(os|net|syscall|log|crypto/rand|golang\.org/x/sys)(/|$)`)
	for _, name := range append(protocol, "solver", "internal/model", "internal/planner", "internal/tools/sim") {
		if len(packages[name]) == 0 {
			t.Errorf("there is no package %s", name)
		}
		for _, path := range packages[name] {
			if outside.MatchString(path) || slices.Contains([]string{"ebpf", "shaper", "bus", "agent"}, strings.TrimPrefix(path, module)) {
				t.Errorf("%s imports %s", name, path)
			}
		}
	}
}
