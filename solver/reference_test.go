package solver

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// reference is a problem with an optimum from an independent solver.
type reference struct {
	name    string
	problem Problem
	rates   []float64
	utility float64
}

func references(t *testing.T) []reference {
	t.Helper()
	const dir, suffix = "../../shared/problems", ".optimum.json"
	optima, err := filepath.Glob(filepath.Join(dir, "*"+suffix))
	if err != nil {
		t.Fatal(err)
	}
	if len(optima) == 0 {
		t.Skip("needs ../shared/problems")
	}
	var refs []reference
	for _, path := range optima {
		var optimum struct {
			Utility float64
			Flows   []struct {
				Rate float64 `json:"rate_bps"`
			}
		}
		readJSON(t, path, &optimum)
		stem := strings.TrimSuffix(path, suffix)
		ref := reference{name: filepath.Base(stem), problem: readProblem(t, stem+".json"), utility: optimum.Utility}
		for _, f := range optimum.Flows {
			ref.rates = append(ref.rates, f.Rate/1e6)
		}
		refs = append(refs, ref)
	}
	return refs
}

func referenceNamed(t *testing.T, name string) reference {
	t.Helper()
	for _, ref := range references(t) {
		if ref.name == name {
			return ref
		}
	}
	t.Fatalf("no reference problem %s", name)
	return reference{}
}

type megabits float64

func (m *megabits) UnmarshalText(text []byte) error {
	v, err := strconv.ParseFloat(strings.TrimSuffix(string(text), "mbit"), 64)
	*m = megabits(v)
	return err
}

func readProblem(t *testing.T, path string) Problem {
	t.Helper()
	var file struct {
		Headroom string
		Links    []struct {
			Name     string
			Capacity megabits
		}
		Flows []struct {
			Path     []string
			Weight   float64
			Min, Max megabits
			Utility  struct {
				Type        string
				Alpha, A, C float64
			}
		}
	}
	readJSON(t, path, &file)
	if file.Headroom != "0%" {
		t.Fatalf("%s: headroom is %q, and this reader knows only 0%%", path, file.Headroom)
	}
	var p Problem
	index := map[string]int{}
	for l, link := range file.Links {
		index[link.Name] = l
		p.Capacities = append(p.Capacities, float64(link.Capacity))
	}
	for _, f := range file.Flows {
		flow := Flow{Weight: f.Weight, Min: float64(f.Min), Max: float64(f.Max)}
		for _, name := range f.Path {
			flow.Path = append(flow.Path, index[name])
		}
		switch f.Utility.Type {
		case "alpha":
			flow.Utility = AlphaFair(f.Utility.Alpha)
		case "quadratic":
			flow.Utility = Quadratic(f.Utility.A, f.Utility.C)
		case "linear":
			flow.Utility = Linear()
		}
		p.Flows = append(p.Flows, flow)
	}
	return p
}

func readJSON[T any](t *testing.T, path string, into *T) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(data, into); err != nil {
		t.Fatalf("%s: %v", path, err)
	}
}
