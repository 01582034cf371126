package control_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

var (
	schedules     = flag.Int("schedules", 100, "the number of random fault schedules")
	firstSchedule = flag.Uint64("first-schedule", 0, "the seed of the first, for a run in parts")
)

// hardSchedules always run. In the first eight, a second fault pauses the rounds just as a lost or
// restarted node rises to its safe rates. In the others, late messages of a dead run arrive after a restart.
var hardSchedules = []uint64{2866, 2906, 5614, 27063, 28994, 33424, 7636, 32870, 366, 6215, 9543}

// randomNetwork has nodes with links, with flows, and with both.
func randomNetwork(r *rand.Rand) string {
	var text strings.Builder
	links, nodes := 2+r.IntN(4), 3+r.IntN(4)
	text.WriteString("links:\n")
	for i := range links {
		fmt.Fprintf(&text, "  - {name: l%d, node: n%d, interface: e%[1]d, capacity: %[3]dmbit}\n", i, r.IntN(nodes), 40+r.IntN(160))
	}
	text.WriteString("flows:\n")
	for i := range 4 + r.IntN(8) {
		var path []string
		for _, link := range r.Perm(links)[:1+r.IntN(min(links, 3))] {
			path = append(path, fmt.Sprint("l", link))
		}
		bounds := []string{"", "", ", min: 3mbit", ", max: 15mbit", ", utility: {type: alpha, alpha: 2}"}[r.IntN(5)]
		fmt.Fprintf(&text, "  - {name: f%d, node: n%d, path: [%s], weight: %d%s}\n", i, r.IntN(nodes), strings.Join(path, ", "), 1+r.IntN(3), bounds)
	}
	return text.String()
}

// trial is a network under faults.
type trial struct {
	scene
	random *rand.Rand
	nodes  []string
	// stopped has the nodes that are dead or frozen, and cuts what cannot be heard.
	stopped map[string]bool
	cuts    map[[2]string]int
	// overloaded is how long each link has been so.
	overloaded []time.Duration
	story      []string
}

// inflict starts a fault, and returns what ends it.
func (t *trial) inflict() (heal func()) {
	node := t.nodes[t.random.IntN(len(t.nodes))]
	cut := func(name string, hit func(from, to string) bool) func() {
		t.story = append(t.story, fmt.Sprint(t.Now, " ", name, " ", node))
		change := func(by int) {
			for _, from := range t.nodes {
				for _, to := range t.nodes {
					if hit(from, to) {
						t.cuts[[2]string{from, to}] += by
					}
				}
			}
		}
		change(+1)
		return func() { change(-1) }
	}
	switch kind := t.random.IntN(7); {
	case kind == 0 && !t.stopped[node]:
		t.story, t.stopped[node] = append(t.story, fmt.Sprint(t.Now, " kill ", node)), true
		t.Kill(node)
		return func() { t.stopped[node] = false; check(t, t.Start(node)) }
	case kind == 1 && !t.stopped[node]:
		t.story, t.stopped[node] = append(t.story, fmt.Sprint(t.Now, " freeze ", node)), true
		t.Freeze(node, true)
		return func() { t.stopped[node] = false; t.Freeze(node, false) }
	case kind == 2:
		return cut("deafen", func(_, to string) bool { return to == node })
	case kind == 3:
		return cut("mute", func(from, _ string) bool { return from == node })
	case kind == 4:
		return cut("isolate", func(from, to string) bool { return from == node || to == node })
	case kind == 5:
		return cut("no bus", func(_, _ string) bool { return true })
	}
	t.story = append(t.story, fmt.Sprint(t.Now, " bad bus"))
	t.Conditions.Loss, t.Conditions.Reorder, t.Conditions.Repeat = 0.3, 0.3, 0.3
	return func() { t.Conditions.Loss, t.Conditions.Reorder, t.Conditions.Repeat = 0, 0, 0 }
}

// unanswerable reports whether a link carries a stopped node's last limits while no
// agent can make room for them: some other flow on it cannot be told to, or those limits
// and the others' minimums fill the link by themselves.
func (t *trial) unanswerable(link int) bool {
	owner, held, deaf := t.file.Links[link].Node, false, false
	var fixed network.Rate
	for i, flow := range t.file.Flows {
		if slices.Contains(flow.Path, link) {
			if t.stopped[flow.Node] {
				fixed += t.Sent(t.Fluid, i)
			} else {
				fixed += min(flow.Min, t.Sent(t.Fluid, i))
			}
			held = held || t.stopped[flow.Node]
			deaf = deaf || !t.stopped[flow.Node] && (t.stopped[owner] || t.cuts[[2]string{owner, flow.Node}]+t.cuts[[2]string{flow.Node, owner}] > 0)
		}
	}
	return held && (deaf || fixed > t.file.Links[link].Capacity)
}

// watch lets time pass, and checks what must hold at all times.
func (t *trial) watch(while time.Duration) {
	const step = 20 * time.Millisecond
	for range while / step {
		t.wait(step)
		loads := make([]network.Rate, len(t.file.Links))
		for i, flow := range t.file.Flows {
			if rate := t.Rates[i]; !(rate > 0 && rate >= flow.Min) || flow.Max > 0 && rate > flow.Max {
				t.Fatalf("at %v, %s has %v, after %q", t.Now, flow.Name, rate, t.story)
			}
			for _, link := range flow.Path {
				loads[link] += t.Sent(t.Fluid, i)
			}
		}
		for i, link := range t.file.Links {
			t.overloaded[i] += step
			if loads[i] <= link.Capacity || t.unanswerable(i) {
				t.overloaded[i] = 0
			}
			if t.overloaded[i] > peers.Lease {
				t.Fatalf("at %v, %s has carried %v of %v for a lease, after %q", t.Now, link.Name, loads[i], link.Capacity, t.story)
			}
		}
	}
}

func TestRandomFaultSchedules(t *testing.T) {
	seeds := slices.Clone(hardSchedules)
	for seed := range uint64(*schedules) {
		seeds = append(seeds, *firstSchedule+seed)
	}
	for _, seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 1))
			s := stage(t, randomNetwork(r), sim.Conditions{Seed: seed, Delay: time.Duration(r.IntN(5)) * time.Millisecond, Jitter: time.Millisecond})
			run := &trial{scene: s, random: r, nodes: s.file.Nodes(), stopped: map[string]bool{}, cuts: map[[2]string]int{}, overloaded: make([]time.Duration, len(s.file.Links))}
			s.Cut = func(from, to string) bool { return run.cuts[[2]string{from, to}] > 0 }
			// With light flows, the optimum is not the safe rates.
			problem := model.Problem(s.file)
			for i := range problem.Flows {
				if i == 0 || r.IntN(4) == 0 {
					s.Offered[i] = network.Mbit
					problem.Flows[i].Min, problem.Flows[i].Max = 0, 1
				}
			}
			optimum, err := solver.Solve(t.Context(), problem, solver.Options{})
			check(t, err)
			check(t, s.Start(run.nodes...))
			run.watch(time.Second)

			var healers []func()
			for range 6 {
				if len(healers) == 0 || len(healers) < 3 && r.IntN(3) > 0 {
					healers = append(healers, run.inflict())
				} else {
					healers[0]()
					healers, run.story = healers[1:], append(run.story, fmt.Sprint(s.Now, " heal the oldest"))
				}
				run.watch(time.Duration(r.IntN(3000)) * time.Millisecond)
			}
			for _, heal := range healers {
				heal()
			}
			run.watch(3 * time.Second)
			for range 10 {
				for i, want := range optimum.Rates {
					if got := model.Mbit(s.Sent(s.Fluid, i)); math.Abs(got/want-1) > 0.05 {
						t.Fatalf("at %v, f%d sends %.2f, want %.2f, after %q", s.Now, i, got, want, run.story)
					}
				}
				run.watch(200 * time.Millisecond)
			}
		})
	}
}
