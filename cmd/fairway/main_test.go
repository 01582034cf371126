package main

import (
	"bytes"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func fairway(args ...string) (status int, stdout, stderr string) {
	var out, errs bytes.Buffer
	status = execute(args, &out, &errs)
	return status, out.String(), errs.String()
}

func file(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "net.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

const oneLink = `
links: [{name: wan, capacity: 100mbit}]
flows: [{name: a, path: [wan]}, {name: b, path: [wan], weight: 3}]
`

const live = "../../examples/two-routers.yaml"

func TestExitStatusAndStreams(t *testing.T) {
	good, bad := file(t, oneLink), file(t, "links: [{name: wan, capacity: 100}]\nflows: [{name: a, path: [wna]}]\n")
	full := file(t, strings.Replace(oneLink, "weight: 3", "min: 98mbit", 1))
	for _, test := range []struct {
		args           []string
		status         int
		stdout, stderr string
	}{
		{[]string{"--help"}, 0, "cleanup", ""},
		{[]string{"check", good}, 0, "1 link and 2 flows", ""},
		{[]string{"check", live}, 0, "valid for run", ""},
		{[]string{"check", bad}, 2, "", "net.yaml:1: "},
		{[]string{"check", bad}, 2, "", `did you mean "wan"`},
		{[]string{"check", file(t, "links: [{name: max, node: a, interface: e0, capacity: 1gbit}]")}, 2, "", "max-link"},
		{[]string{"status", live}, 2, "", "with --config"},
		{[]string{"lab", good, "--csv", good}, 2, "", "is the network file"},
		{[]string{"lab", good, "--plot", t.TempDir()}, 2, "", "is a folder"},
		{[]string{"check", "absent.yaml"}, 2, "", "absent.yaml"},
		{[]string{"check"}, 2, "", "one network file"},
		{[]string{"chek"}, 2, "", "check"},
		{[]string{"solve", good}, 0, "73.5 Mbit/s", ""},
		{[]string{"check", full}, 0, "valid for solve", ""},
		{[]string{"solve", full}, 0, "98 Mbit/s", "nothing for a,"},
		{[]string{"simulate", full, "--json"}, 0, `"converged":true`, ""},
		{[]string{"solve", good, "--jsn"}, 2, "", "--jsn"},
		{[]string{"solve", good, "--method", "scald"}, 2, "", `"scaled"`},
		{[]string{"solve", good, "--tolerance", "-1"}, 2, "", "--tolerance"},
		{[]string{"solve", live, "--iterations", "1", "--json"}, 1, `"converged":false`, "stopped short"},
		{[]string{"solve", good, "--step", "big"}, 2, "", "adaptive, fixed"},
		{[]string{"solve", good, "--method", "mirror", "--step", "fixed"}, 2, "", `flow "a"`},
		{[]string{"solve", good, "--step", "fixed"}, 2, "", "is for the mirror method"},
		{[]string{"solve", good, "--trace", good}, 2, "", "is the network file"},
		{[]string{"solve", good, "--plot", good + "/x.svg"}, 2, "", "x.svg"},
		{[]string{"simulate", good, "--rounds", "20"}, 0, "round 20 on 3 nodes", ""},
		{[]string{"paper", "--calls", "20000", "--plot", ""}, 0, "mirror", ""},
		{[]string{"paper", "--plot", "absent/x.svg"}, 2, "", "cannot write"},
		{[]string{"demo", "--plot", "absent/x.svg"}, 2, "", "cannot write"},
		{[]string{"simulate", good, "--rounds", "0"}, 2, "", "--rounds"},
		{[]string{"simulate", good, "--loss", "5"}, 2, "", "--loss"},
		{[]string{"simulate", good, "--delay", "-1s"}, 2, "", "--delay"},
		{[]string{"run", "--config", good}, 2, "", "node"},
		{[]string{"run", "--config", live, "--node", "nowhere"}, 2, "", `no node "nowhere"`},
	} {
		status, stdout, stderr := fairway(test.args...)
		if status != test.status || !strings.Contains(stdout, test.stdout) || !strings.Contains(stderr, test.stderr) ||
			(stdout == "") != (test.stdout == "") || (stderr == "") != (test.stderr == "") {
			t.Errorf("%v: status %d\nstdout: %s\nstderr: %s", test.args, status, stdout, stderr)
		}
	}
}

type result struct {
	Converged           bool
	Iterations          int
	Utility, Gap        float64
	Messages, Fallbacks int
	Overload            float64 `json:"worst_overload"`
	Flows               []struct {
		Name string
		Rate float64 `json:"rate_bps"`
	}
	Links []struct {
		Name     string
		Price    float64
		Load     float64 `json:"load_bps"`
		Capacity float64 `json:"capacity_bps"`
	}
}

func decode(t *testing.T, data string) (r result) {
	t.Helper()
	if err := json.Unmarshal([]byte(data), &r); err != nil {
		t.Fatalf("%v in %.200s", err, data)
	}
	return r
}

func runJSON(t *testing.T, args ...string) result {
	t.Helper()
	status, stdout, stderr := fairway(append(args, "--json")...)
	if status != 0 {
		t.Fatalf("%v: status %d: %s", args, status, stderr)
	}
	return decode(t, stdout)
}

func TestSolveJSON(t *testing.T) {
	r := runJSON(t, "solve", file(t, oneLink))
	for name, pair := range map[string][2]float64{
		"rate of a": {r.Flows[0].Rate, 24.5e6},
		"rate of b": {r.Flows[1].Rate, 73.5e6},
		"price":     {r.Links[0].Price, 4.0 / 98},
		"load":      {r.Links[0].Load, 98e6},
		"capacity":  {r.Links[0].Capacity, 100e6},
		"utility":   {r.Utility, math.Log(24.5) + 3*math.Log(73.5)},
	} {
		if math.Abs(pair[0]/pair[1]-1) > 1e-6 {
			t.Errorf("%s is %v, want %v", name, pair[0], pair[1])
		}
	}
	if !r.Converged || r.Gap > 1e-9 || r.Iterations < 1 {
		t.Errorf("%+v", r)
	}
}

// problems gives the reference problems beside the checkout, with their optima.
func problems(t *testing.T) map[string]result {
	paths, _ := filepath.Glob("../../../shared/problems/*.optimum.json")
	if len(paths) == 0 {
		t.Skip("needs ../shared/problems")
	}
	optima := map[string]result{}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		optima[strings.Replace(path, ".optimum", "", 1)] = decode(t, string(data))
	}
	return optima
}

func compare(t *testing.T, name string, got, want result, tolerance, slack float64) {
	t.Helper()
	for i, flow := range want.Flows {
		if g := got.Flows[i]; g.Name != flow.Name || !(math.Abs(g.Rate-flow.Rate) <= tolerance*flow.Rate) {
			t.Errorf("%s: got %+v, want %+v", name, g, flow)
			break
		}
	}
	for _, link := range got.Links {
		if link.Load > link.Capacity*(1+slack) {
			t.Errorf("%s: overloaded: %+v", name, link)
		}
	}
}

func TestSolveReferenceProblems(t *testing.T) {
	for path, optimum := range problems(t) {
		compare(t, path, runJSON(t, "solve", path), optimum, 0.001, 0)
	}
}
