package main

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/network"
)

// outcome is what a command line should give. Its texts are parts of the streams,
// and an empty stdout stands for no output.
type outcome struct {
	args           []string
	status         int
	stdout, stderr string
}

func expectOutcomes(t *testing.T, outcomes []outcome) {
	t.Helper()
	for _, want := range outcomes {
		status, stdout, stderr := fairway(want.args...)
		if status != want.status || !strings.Contains(stdout, want.stdout) || !strings.Contains(stderr, want.stderr) || (stdout == "") != (want.stdout == "") {
			t.Errorf("%q: status %d, want %d\nstdout: %s\nstderr: %s", want.args, status, want.status, stdout, stderr)
		}
	}
}

func TestImportUsage(t *testing.T) {
	const square = "../../internal/tools/topology/testdata/square.txt"
	expectOutcomes(t, []outcome{
		{[]string{"import", square, "--capacity", "1gbit", "--demands", "max"}, 0, "max: 20mbit", "4 nodes, 8 one-way links and 2 flows"},
		{[]string{"import", square}, 2, "", "square.txt:20: "},
		{[]string{"import", square, "--capacity", "100"}, 2, "", "100mbit"},
		{[]string{"import", square, "--demands", "min"}, 2, "", "weights, max or ignore"},
		{[]string{"import", square, "--pairs", "0"}, 2, "", "--pairs"},
		{[]string{"import", "absent\x1b"}, 2, "", `"absent\x1b": cannot open`},
		{[]string{"import", "."}, 2, "", "directory"},
		{[]string{"import"}, 2, "", "one topology file"},
	})
}

func TestPublicTopologiesImportAndSolve(t *testing.T) {
	paths, _ := filepath.Glob("../../../shared/topologies/*/*")
	paths = slices.DeleteFunc(paths, func(path string) bool { return strings.Contains(path, "LICENSE") })
	if len(paths) == 0 {
		t.Skip("needs ../shared/topologies")
	}
	// Where a network comes in two formats, both must give the same entries.
	entries := map[string]string{}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			status, text, stderr := fairway("import", path, "--capacity", "1gbit")
			if status != 0 {
				t.Fatal(stderr)
			}
			saved := file(t, text)
			expectOutcomes(t, []outcome{
				{[]string{"check", saved}, 0, "valid for solve", ""},
				{[]string{"solve", saved, "--json"}, 0, `"converged":true`, ""},
			})
			parsed, err := network.Load(saved)
			if err != nil {
				t.Fatal(err)
			}
			for _, flow := range parsed.Flows {
				at := flow.Node
				for _, l := range flow.Path {
					far, leavesHere := strings.CutPrefix(parsed.Links[l].Name, at+"-to-")
					if !leavesHere || parsed.Links[l].Node != at {
						t.Fatalf("the path of %s breaks at %s", flow.Name, at)
					}
					at = far
				}
				if flow.Name != flow.Node+"_"+at {
					t.Fatalf("%s ends at %s", flow.Name, at)
				}
			}
			_, body, _ := strings.Cut(text, "\nversion:")
			body = strings.Join(slices.Sorted(strings.Lines(body)), "")
			if other, ok := entries[parsed.Name]; ok && other != body {
				t.Error("the network's other format gave another file")
			}
			entries[parsed.Name] = body
			if filepath.Base(path) == "abilene.txt" {
				expectOutcomes(t, []outcome{
					{[]string{"import", path}, 0, "9.92gbit", "12 nodes, 30 one-way links and 132 flows"},
					{[]string{"simulate", saved, "--rounds", "200", "--json"}, 0, `"converged":true`, ""},
				})
			}
		})
	}
}
