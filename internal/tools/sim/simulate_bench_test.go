package sim_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
)

type link struct {
	Name     string `json:"name"`
	Node     string `json:"node"`
	Capacity string `json:"capacity"`
}

type flow struct {
	Name   string   `json:"name"`
	Node   string   `json:"node"`
	Path   []string `json:"path"`
	Weight int      `json:"weight"`
}

// graph is a network under construction. Every node has a link to each neighbour.
type graph struct {
	Links []link `json:"links"`
	Flows []flow `json:"flows"`

	neighbours [][]int
	// pairs has each node with flows, with each other node whose links they cross.
	pairs map[[2]int]bool
}

func nodeName(node int) string     { return fmt.Sprint("n", node) }
func linkName(from, to int) string { return fmt.Sprint("n", from, "-", to) }

func (g *graph) join(a, b, gbit int) {
	for _, ends := range [][2]int{{a, b}, {b, a}} {
		g.neighbours[ends[0]] = append(g.neighbours[ends[0]], ends[1])
		g.Links = append(g.Links, link{linkName(ends[0], ends[1]), nodeName(ends[0]), fmt.Sprint(gbit, "gbit")})
	}
}

// towards gives every node's next hop on a shortest path to the root.
func (g *graph) towards(root int, random *rand.Rand) []int {
	next := slices.Repeat([]int{-1}, len(g.neighbours))
	next[root] = root
	for queue := []int{root}; len(queue) > 0; queue = queue[1:] {
		near := g.neighbours[queue[0]]
		for _, i := range random.Perm(len(near)) {
			if next[near[i]] < 0 {
				next[near[i]], queue = queue[0], append(queue, near[i])
			}
		}
	}
	return next
}

// provider is a network in three tiers. A fiftieth of the nodes are a meshed core, a
// tenth hang on two of those, and the rest on two of that tenth. Flows of weight 1 to 4
// join nodes that are chosen at random, by shortest paths.
func provider(nodes, flows int) *graph {
	random := rand.New(rand.NewPCG(1, 1))
	g := &graph{neighbours: make([][]int, nodes), pairs: map[[2]int]bool{}}
	core, metro := max(nodes/50, 2), nodes/10
	for node := range nodes {
		switch {
		case node < core:
			for other := range node {
				g.join(node, other, 10)
			}
		case node < core+metro:
			for _, up := range random.Perm(core)[:2] {
				g.join(node, up, 10)
			}
		default:
			for _, up := range random.Perm(metro)[:2] {
				g.join(node, core+up, 1+random.IntN(4))
			}
		}
	}
	for to := range nodes {
		next := g.towards(to, random)
		for range flows / nodes {
			from := (to + 1 + random.IntN(nodes-1)) % nodes
			f := flow{Name: fmt.Sprint("f", len(g.Flows)), Node: nodeName(from), Weight: 1 + random.IntN(4)}
			for at := from; at != to; at = next[at] {
				f.Path = append(f.Path, linkName(at, next[at]))
				if at != from {
					g.pairs[[2]int{from, at}] = true
				}
			}
			g.Flows = append(g.Flows, f)
		}
	}
	return g
}

func check(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// settledRound is the round of a trace from which every flow stays within 1% of its optimum.
func settledRound(b *testing.B, path string) float64 {
	text, err := os.ReadFile(path)
	check(b, err)
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	check(b, err)
	column, round := slices.Index(rows[0], "worst_error"), 0.0
	for _, row := range slices.Backward(rows[1:]) {
		worst, err := strconv.ParseFloat(row[column], 64)
		check(b, err)
		if worst > 0.01 {
			break
		}
		round, err = strconv.ParseFloat(row[0], 64)
		check(b, err)
	}
	if round == 0 {
		b.Fatalf("the run ended at %v, under %v", rows[len(rows)-1], rows[0])
	}
	return round
}

// BenchmarkSimulate runs the command on generated files, for a fixed number of rounds.
// Its time and memory include reading the file, solving it and writing the trace.
func BenchmarkSimulate(b *testing.B) {
	const rounds = 50
	binary := filepath.Join(b.TempDir(), "fairway")
	if out, err := exec.Command("go", "build", "-o", binary, "../../../cmd/fairway").CombinedOutput(); err != nil {
		b.Fatalf("building fairway: %v\n%s", err, out)
	}
	for _, size := range [][2]int{{50, 1000}, {200, 10_000}, {1000, 100_000}} {
		b.Run(fmt.Sprintf("%d_nodes_%d_flows", size[0], size[1]), func(b *testing.B) {
			g := provider(size[0], size[1])
			text, err := json.Marshal(g)
			check(b, err)
			file, trace := filepath.Join(b.TempDir(), "network.json"), filepath.Join(b.TempDir(), "trace.csv")
			check(b, os.WriteFile(file, text, 0o600))
			for b.Loop() {
				var stderr bytes.Buffer
				command := exec.Command(binary, "simulate", file, "--rounds", fmt.Sprint(rounds), "--json", "--trace", trace)
				command.Stderr = &stderr
				out, err := command.Output()
				if err != nil {
					b.Fatalf("%v\n%s", err, &stderr)
				}
				var result struct{ Rounds, Messages, Seconds float64 }
				check(b, json.Unmarshal(out, &result))
				b.ReportMetric(settledRound(b, trace), "rounds-to-1%")
				b.ReportMetric(result.Messages/result.Rounds, "messages/round")
				b.ReportMetric(float64(len(g.pairs)), "node-pairs")
				b.ReportMetric(result.Seconds, "seconds")
				b.ReportMetric(float64(command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024, "peak-MB")
				b.ReportMetric(0, "ns/op")
			}
		})
	}
}
