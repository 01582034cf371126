package main

import (
	"encoding/csv"
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
)

const parkingLot = "../../examples/parking-lot.yaml"

func TestSimulateReferenceProblems(t *testing.T) {
	for path, optimum := range problems(t) {
		if strings.Contains(path, "figure1") {
			continue // Its utilities are quadratic.
		}
		for _, flags := range []string{
			"--rounds 70",
			"--rounds 150 --loss 5%",
			"--rounds 150 --loss 20%",
			"--rounds 150 --delay 5ms --jitter 10ms --reorder 10%",
		} {
			r := runJSON(t, append([]string{"simulate", path}, strings.Fields(flags)...)...)
			compare(t, path+" "+flags, r, optimum, 0.01, 1e-9)
			if !r.Converged || r.Fallbacks > 0 || r.Overload > 0 {
				t.Errorf("%s %s: converged %v, %d fallbacks, overload %g", path, flags, r.Converged, r.Fallbacks, r.Overload)
			}
		}
	}
}

func TestThePapersMethodsOnItsProblem(t *testing.T) {
	for path, optimum := range problems(t) {
		for method, tolerance := range map[string]float64{"fgm": 1e-4, "mirror": 1e-2} {
			if strings.Contains(path, "figure1") {
				if r := runJSON(t, "solve", path, "--method", method); math.Abs(r.Utility/optimum.Utility-1) > tolerance {
					t.Errorf("%s: utility %v, want %v", method, r.Utility, optimum.Utility)
				}
			}
		}
	}
}

func TestSimulateEachMethod(t *testing.T) {
	optimum := runJSON(t, "solve", parkingLot)
	for method, rounds := range map[string]string{"scaled": "40", "fgm": "2000", "mirror": "20000"} {
		r := runJSON(t, "simulate", parkingLot, "--method", method, "--rounds", rounds, "--loss", "5%")
		compare(t, method, r, optimum, 0.03, 1e-9)
		if strconv.Itoa(r.Iterations) != rounds || r.Messages == 0 || r.Overload > 0 {
			t.Errorf("%s: %d rounds, %d messages, overload %g", method, r.Iterations, r.Messages, r.Overload)
		}
	}
}

func TestSimulateStartsColdAndIsHonestAboutFallbacks(t *testing.T) {
	if r := runJSON(t, "simulate", parkingLot, "--rounds", "1"); r.Converged {
		t.Errorf("converged in one round: %+v", r)
	}
	for _, method := range []string{"scaled", "mirror"} {
		if r := runJSON(t, "simulate", parkingLot, "--loss", "100%", "--method", method); r.Converged || r.Fallbacks != len(r.Flows) {
			t.Errorf("%s without any message: %+v", method, r)
		}
	}
}

func TestSimulateDependsOnTheSeedAlone(t *testing.T) {
	run := func(seed string) result {
		return runJSON(t, "simulate", parkingLot, "--method", "mirror", "--rounds", "500", "--loss", "20%", "--jitter", "9ms", "--reorder", "20%", "--seed", seed)
	}
	if first := run("1"); !reflect.DeepEqual(first, run("1")) || reflect.DeepEqual(first, run("2")) {
		t.Error("equal seeds must give equal runs, and others different ones")
	}
}

func TestTraceAndPlot(t *testing.T) {
	for _, command := range []string{"solve", "simulate"} {
		table, picture := filepath.Join(t.TempDir(), "t.csv"), filepath.Join(t.TempDir(), "p.svg")
		r := runJSON(t, command, parkingLot, "--trace", table, "--plot", picture)
		data, _ := os.ReadFile(table)
		rows, err := csv.NewReader(strings.NewReader(string(data))).ReadAll()
		if err != nil || len(rows) != r.Iterations+1 {
			t.Fatalf("%s: %d rows for %d iterations, %v", command, len(rows), r.Iterations, err)
		}
		if gap, _ := strconv.ParseFloat(rows[r.Iterations][3], 64); rows[0][3] != "gap" || gap != r.Gap {
			t.Errorf("%s: the trace ends with %v under %v, and the result has a gap of %v", command, rows[r.Iterations], rows[0], r.Gap)
		}
		data, _ = os.ReadFile(picture)
		if err := xml.Unmarshal(data, new(struct{})); err != nil || !strings.Contains(string(data), "scaled on network") {
			t.Errorf("%s: bad plot: %v", command, err)
		}
	}
}

func TestARefusedRunLeavesOldOutputsAlone(t *testing.T) {
	old := file(t, "kept")
	status, _, stderr := fairway("solve", file(t, oneLink), "--method", "mirror", "--step", "fixed", "--trace", old)
	if data, _ := os.ReadFile(old); status != 2 || string(data) != "kept" {
		t.Errorf("status %d, and the file holds %q: %s", status, data, stderr)
	}
}

const nearTie = `
links: [{name: wan, capacity: 40mbit}]
flows:
  - {name: loser, path: [wan], weight: 2, utility: {type: linear}}
  - {name: winner, path: [wan], weight: 2.01, utility: {type: linear}}
`

func TestSimulateSaysWhyItHasNotConverged(t *testing.T) {
	path := file(t, nearTie)
	for flags, want := range map[string][]string{
		"--rounds 20":   {"not converged", `flow "loser" has`, "against 0 bit/s", "more --rounds than 20"},
		"--loss 100%":   {"not converged", "less --loss"},
		"--rounds 1000": {"from the optimum"},
	} {
		status, stdout, _ := fairway(append([]string{"simulate", path}, strings.Fields(flags)...)...)
		for _, text := range want {
			if status != 0 || !strings.Contains(stdout, text) || strings.Contains(stdout, "not converged") != (want[0] == "not converged") {
				t.Errorf("%s: status %d, want %q in:\n%s", flags, status, text, stdout)
			}
		}
	}
}

func TestSolveNamesWhatWasNotMet(t *testing.T) {
	lopsided := file(t, `
links: [{name: core, capacity: 40gbit}, {name: a, capacity: 30mbit}, {name: b, capacity: 20mbit}]
flows: [{name: vast, path: [core], weight: 1000000}, {name: ab, path: [a, b]}, {name: a, path: [a]}, {name: b, path: [b]}]
`)
	for flags, want := range map[string]string{
		"--iterations 1":              "above the tolerance of 1e-09; raise --iterations",
		"--iterations 10":             "within the tolerance of 1e-09, but some link has not settled",
		"--iterations 1 --method fgm": "above the tolerance of 0.0001; raise --iterations",
		"--tolerance 1e-30":           "above the tolerance of 1e-30; raise --tolerance",
	} {
		status, _, stderr := fairway(append([]string{"solve", lopsided}, strings.Fields(flags)...)...)
		if status != 1 || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, want %q in %q", flags, status, want, stderr)
		}
	}
}
