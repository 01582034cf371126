package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

// feed makes a file the standard input of the commands that follow.
func feed(t *testing.T, path string) {
	t.Helper()
	input, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	before := os.Stdin
	os.Stdin = input
	t.Cleanup(func() { os.Stdin = before; _ = input.Close() })
}

const sampleTopologies = "../../internal/tools/topology/testdata/"

func TestStandardInput(t *testing.T) {
	good, bad := file(t, oneLink), file(t, "\nlinks: [{name: wan, capacity: 100}]")
	for _, test := range []struct {
		input string
		outcome
	}{
		{good, outcome{[]string{"solve", "-"}, 0, "73.5 Mbit/s", ""}},
		{good, outcome{[]string{"simulate", "-", "--rounds", "20"}, 0, "round 20", ""}},
		{good, outcome{[]string{"check", "--config", "-"}, 0, "2 flows", ""}},
		{good, outcome{[]string{"classify", "--config", "-", sampleCapture}, 0, "(unmatched)", ""}},
		{good, outcome{[]string{"classify", "--config", "-", "-"}, 2, "", "cannot both"}},
		{live, outcome{[]string{"explain", "--config", "-", "nothing"}, 2, "", "stdin has no flow"}},
		{bad, outcome{[]string{"status", "--config", "-"}, 2, "", "stdin:2: "}},
		{sampleTopologies + "islands.gml", outcome{[]string{"solve", "-"}, 2, "", "stdin: is a topology (GML)"}},
		{sampleTopologies + "testbed.csv", outcome{[]string{"import", "-"}, 0, "network: stdin", "5 nodes"}},
		{"/dev/zero", outcome{[]string{"check", "-"}, 2, "", "larger than 8 MiB"}},
	} {
		feed(t, test.input)
		expectOutcomes(t, []outcome{test.outcome})
	}
	if _, err := (&reloader{path: stdinPath}).load(); err == nil || !strings.Contains(err.Error(), "cannot be read again") {
		t.Errorf("reloading standard input: %v", err)
	}
}

func TestLargeJSONOnStandardInputIsReadWhole(t *testing.T) {
	feed(t, file(t, "{"+strings.Repeat(" ", recognisedBytes)+`"links": [{"name": "wan", "capacity": "1gbit"}], "flows": [{"name": "f", "path": ["wan"]}]}`))
	expectOutcomes(t, []outcome{{[]string{"check", "-"}, 0, "1 flow", ""}})
}

func TestConfigFlagAndFilesOfOtherKinds(t *testing.T) {
	good := file(t, oneLink)
	outcomes := []outcome{
		{[]string{"check", "--config", good}, 0, "2 flows", ""},
		{[]string{"solve", "--config", good}, 0, "73.5 Mbit/s", ""},
		{[]string{"simulate", "--config", good, "--rounds", "20"}, 0, "round 20", ""},
		{[]string{"lab", "--config", good, "--csv", good}, 2, "", "is the network file"},
		{[]string{"check", "--config", good, live}, 2, "", "one network file, not 2"},
		{[]string{"classify", good, sampleCapture}, 2, "", "network file with --config"},
		{[]string{"check", sampleCapture}, 2, "", "'fairway classify"},
		{[]string{"import", sampleCapture}, 2, "", "'fairway classify"},
		{[]string{"import", good}, 2, "", "but a network file"},
	}
	paths, _ := filepath.Glob(sampleTopologies + "*")
	for _, path := range paths {
		for _, args := range [][]string{{"check"}, {"solve"}, {"simulate"}, {"lab"}, {"status"}, {"top"}, {"explain", "a"}, {"classify", sampleCapture}} {
			outcomes = append(outcomes, outcome{append(args, "--config", path), 2, "", "'fairway import " + path})
		}
	}
	expectOutcomes(t, outcomes)
}

func TestOutputsAreNamedForTheirFormat(t *testing.T) {
	good := file(t, oneLink)
	t.Chdir(t.TempDir())
	expectOutcomes(t, []outcome{
		{[]string{"solve", good, "--plot", "x.png"}, 2, "", `always SVG; name it "x.svg"`},
		{[]string{"simulate", good, "--trace", "x.XLSX"}, 2, "", `always CSV; name it "x.csv"`},
		{[]string{"lab", good, "--plot", "x.pdf"}, 2, "", "always SVG"},
		{[]string{"demo", "--plot", "x.jpg"}, 2, "", "always SVG"},
		{[]string{"paper", "--csv", "x.svg"}, 2, "", "always CSV"},
		{[]string{"solve", good, "--plot", "--json"}, 2, "", `name of a file, not "--json"`},
		{[]string{"solve", good, "--trace", "-"}, 2, "", `name of a file, not "-"`},
	})
	if written, err := os.ReadDir("."); err != nil || len(written) > 0 {
		t.Errorf("refused commands wrote %v, %v", written, err)
	}
	expectOutcomes(t, []outcome{
		{[]string{"solve", good, "--plot", "x.SVG", "--trace", "x.dat"}, 0, "73.5", "Wrote x.SVG"},
		{[]string{"solve", good, "--plot", "run.2", "--trace", os.DevNull}, 0, "73.5", "Wrote run.2"},
	})
}

func TestMistakenFlags(t *testing.T) {
	expectOutcomes(t, []outcome{
		{[]string{"solve", live, "--jsn"}, 2, "", "unknown flag: --jsn; did you mean --json?"},
		{[]string{"solve", live, "-json"}, 2, "", "unknown flag: -json; did you mean --json?"},
		{[]string{"check", "-c", live}, 2, "", "did you mean --config?"},
		{[]string{"solve", live, "--iterations", "1e6"}, 2, "", `--iterations takes a whole number, such as 1000, not "1e6"`},
		{[]string{"solve", live, "--seed", "99999999999999999999"}, 2, "", "out of range"},
		{[]string{"status", "--timeout", "5"}, 2, "", "such as 5s"},
		{[]string{"import", sampleTopologies + "testbed.json", "--unit", "gbit"}, 0, "capacity: 100gbit", "5 nodes"},
		{[]string{"import", sampleTopologies + "testbed.json", "--unit", "MB/s"}, 2, "", "8mbit for megabytes"},
		{[]string{"help", "solv"}, 2, "", "solve"},
		{[]string{"help", "solve"}, 0, "--tolerance", ""},
		{[]string{"help"}, 0, "cleanup", ""},
	})
}

func TestEscapeCodesStayText(t *testing.T) {
	const odd = "\x1b[2J\u009b\u202e\x9b\r\nforged"
	named := filepath.Join(t.TempDir(), odd)
	if err := os.WriteFile(named, []byte("flows: [{name: a, node: n, interface: e, match: {dst: 192.0.2.1}, path: []}]"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, args := range [][]string{
		{odd}, {"--" + odd}, {"help", odd}, {"version", odd}, {"solve", "--" + odd}, {"solve", "-" + odd}, {"solve", "---" + odd},
		{"solve", odd}, {"solve", odd, odd}, {"solve", live, "--method", odd}, {"solve", live, "--seed", odd}, {"solve", live, "--plot", odd + ".png"},
		{"simulate", live, "--delay", odd}, {"simulate", live, "--loss", odd}, {"import", live, "--unit", odd}, {"explain", "--config", named, odd},
		{"import", sampleTopologies + "testbed.csv", "--capacity-from", odd}, {"classify", "--config", live, sampleCapture, "--interface", odd},
	} {
		status, stdout, stderr := fairway(args...)
		acts := func(r rune) bool {
			return r != '\n' && r != '\t' && !unicode.IsPrint(r)
		}
		if status != 2 || stdout != "" || !utf8.ValidString(stderr) || strings.ContainsFunc(stderr, acts) || strings.Contains(stderr, "\nforged") {
			t.Errorf("%q: status %d, stdout %q, stderr %q", args, status, stdout, stderr)
		}
	}
}
