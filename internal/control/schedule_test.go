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
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

var scheduledNetworks = flag.Int("scheduled-networks", 30, "the number of random networks with schedulers")

// queuedScene has traffic with queues.
type queuedScene struct {
	testing.TB
	*sim.World
	*sim.Queued
	file *network.File
	plan *planner.Plan
}

// stageQueued has silent flows and no agent.
func stageQueued(t testing.TB, text string, seed uint64) queuedScene {
	p := plan(t, text)
	w := sim.NewWorld(p, sim.Conditions{Seed: seed, Delay: 200 * time.Microsecond, SolveTime: 20 * time.Millisecond})
	return queuedScene{t, w, w.StartQueued(), p.File, p}
}

// playQueued has settled with the given flows greedy.
func playQueued(t testing.TB, text string, greedy ...int) queuedScene {
	s := stageQueued(t, text, 0)
	for _, i := range greedy {
		s.Flows[i].Greedy = true
	}
	check(t, s.Start(s.file.Nodes()...))
	s.wait(2 * time.Second)
	return s
}

func (s queuedScene) wait(d time.Duration) { s.Helper(); check(s, s.Run(d, nil)) }

// measure gives the Mbit/s that each flow delivers in the next while, and the longest queue of any link.
func (s queuedScene) measure(while time.Duration) (mbit []float64, delay time.Duration) {
	before := slices.Clone(s.Flows)
	check(s, s.Run(while, func() bool {
		for i := range s.Links {
			delay = max(delay, s.Links[i].Delay)
		}
		return false
	}))
	for i, f := range s.Flows {
		mbit = append(mbit, (f.Delivered-before[i].Delivered)/while.Seconds()/1e6)
	}
	return mbit, delay
}

// expect requires these Mbit/s, to within 1%, in each of the four half seconds after a while.
func (s queuedScene) expect(after time.Duration, want ...float64) {
	s.Helper()
	s.wait(after)
	for range 4 {
		got, _ := s.measure(500 * time.Millisecond)
		for i := range want {
			if math.Abs(got[i]-want[i]) > 0.01*want[i] {
				s.Fatalf("at %v the flows deliver %.2f Mbit/s, want %.2f", s.Now, got, want)
			}
		}
	}
}

// replies has flow 0 answer random requests for ten seconds. It gives their median time, the Mbit/s
// of all flows, and the longest queue.
func (s queuedScene) replies(bytes int, load network.Rate) (median time.Duration, mbit float64, delay time.Duration) {
	random, began := rand.New(rand.NewPCG(1, 2)), s.Now
	for s.Now < began+10*time.Second {
		s.Reply(0, bytes)
		while := max(time.Duration(random.ExpFloat64()*8*float64(bytes)/float64(load)*float64(time.Second)), time.Millisecond)
		rates, longest := s.measure(while)
		for _, rate := range rates {
			mbit += rate * while.Seconds()
		}
		delay = max(delay, longest)
	}
	times := slices.Sorted(slices.Values(s.Flows[0].Completions))
	return times[len(times)/2], mbit / (s.Now - began).Seconds(), delay
}

// webAndBulk has 49 Mbit/s to share, at which 200 KB take 33 ms.
const webAndBulk = `
links: [{name: wan, node: r, interface: eth0, capacity: 50mbit, schedule: true}]
flows:
  - {name: web, node: h1, interface: eth0, path: [wan], weight: 9}
  - {name: bulk, node: h2, interface: eth0, path: [wan]}
`

var (
	onCountedLink = strings.Replace(webAndBulk, ", schedule: true", "", 1)
	onOwnLink     = strings.NewReplacer("node: h1", "node: r", "node: h2", "node: r").Replace(onCountedLink)
	onBudget      = strings.Replace(onCountedLink, "interface: eth0, capacity", "capacity", 1)
)

func TestRepliesBesideBulk(t *testing.T) {
	for _, row := range []struct {
		name, file    string
		median, delay time.Duration
		mbit          float64
	}{
		{"scheduled", webAndBulk, 38 * time.Millisecond, time.Millisecond, 48.9},
		{"own link", onOwnLink, 38 * time.Millisecond, time.Millisecond, 48.9},
		{"counted", onCountedLink, 48 * time.Millisecond, 30 * time.Millisecond, 47},
		{"budget", onBudget, 48 * time.Millisecond, 30 * time.Millisecond, 47},
	} {
		median, mbit, delay := playQueued(t, row.file, 1).replies(200e3, 5*network.Mbit)
		t.Log(row.name, median, mbit, delay)
		if median > row.median || mbit < row.mbit || delay > row.delay {
			t.Errorf("%s: replies take %v, all flows deliver %.1f Mbit/s, and the link queues up to %v", row.name, median, mbit, delay)
		}
	}
}

func TestALoneFlowHasAllOfAnIdleLink(t *testing.T) {
	for _, file := range []string{webAndBulk, onOwnLink, onCountedLink, onBudget} {
		if median, _, _ := playQueued(t, file).replies(200e3, 5*network.Mbit); median > 34*time.Millisecond {
			t.Errorf("replies take %v on%s", median, file)
		}
	}
}

func TestEveryMethodHoldsTheOptimumOfAScheduledLink(t *testing.T) {
	file := strings.Replace(webAndBulk, "links: [", "links: [{name: lte, node: r, interface: eth1, capacity: 10mbit}, ", 1) +
		"  - {name: far, node: h2, path: [wan, lte], weight: 9}\n  - {name: sure, node: h1, path: [wan], min: 9.2mbit}\n"
	for _, method := range []string{"method: scaled", "method: fgm", "method: mirror\ncoordinator: r"} {
		playQueued(t, file+method, 0, 1, 2, 3).expect(5*time.Second, 27, 3, 9.8, 9.2)
	}
}

func TestABackloggedFlowIsLimitedByItsLink(t *testing.T) {
	s := playQueued(t, webAndBulk, 0, 1)
	s.expect(0, 44.1, 4.9)
	if h := s.Node("h2"); h.Flow(0).LimitedBy != "wan" || math.Abs(model.Mbit(h.Rate(0))-4.9) > 0.05 || h.Ceiling(0) != 49*network.Mbit {
		t.Errorf("bulk has %v up to %v, and is limited by %s", h.Rate(0), h.Ceiling(0), h.Flow(0).LimitedBy)
	}
	s.Flows[0] = sim.QueuedFlow{Constant: 10 * network.Mbit, Path: s.Flows[0].Path}
	s.expect(0, 10, 39)
	if got := s.Node("h1").Flow(0).LimitedBy; got != rounds.ByDemand {
		t.Errorf("web is limited by %s", got)
	}
}

func TestUnmanagedLoadComesOffAScheduler(t *testing.T) {
	s := playQueued(t, webAndBulk, 0, 1)
	s.Links[0].Unmanaged = 19 * network.Mbit
	s.expect(time.Second, 27, 3)
	if s.Links[0].Delay > 3*time.Millisecond {
		t.Errorf("the link has a queue of %v", s.Links[0].Delay)
	}
}

func TestAFloodIsDroppedAtItsSource(t *testing.T) {
	s := playQueued(t, `
headroom: 0%
links:
  - {name: core, node: r1, interface: eth0, capacity: 100mbit}
  - {name: edge, node: r2, interface: eth0, capacity: 40mbit, schedule: true}
flows:
  - {name: flood, node: h1, path: [core, edge]}
  - {name: bulk, node: h2, path: [edge], weight: 3}
`, 1)
	s.Flows[0].Constant = 30 * network.Mbit
	s.wait(1500 * time.Millisecond)
	carried := s.Links[0].Carried
	for range 3 {
		s.expect(0, 10, 30)
	}
	if mbit := (s.Links[0].Carried - carried) / 6e6; mbit > 10.1 {
		t.Errorf("the link before the scheduler carries %.1f Mbit/s of a flow that delivers 10", mbit)
	}
}

func TestOwnFlowsBorrowOnlyTheirNodesPart(t *testing.T) {
	s := playQueued(t, onOwnLink+"  - {name: passing, node: h, path: [wan], weight: 4}\n", 0, 1, 2)
	s.expect(0, 31.5, 3.5, 14)
	s.Flows[0].Greedy = false
	s.expect(500*time.Millisecond, 0, 9.8, 39.2)
	s.Flows[1].Greedy = false
	s.expect(500*time.Millisecond, 0, 0, 49)
	if median, _, _ := s.replies(200e3, 2*network.Mbit); median > 65*time.Millisecond { // 47 ms at its share.
		t.Errorf("replies take %v", median)
	}
}

func TestAScheduledLinkStaysSafe(t *testing.T) {
	for name, fault := range map[string]func(queuedScene){
		"its agent dies": func(s queuedScene) { s.Kill("r") },
		"a source dies":  func(s queuedScene) { s.Kill("h2") },
		"all die":        func(s queuedScene) { s.Kill("r"); s.Kill("h1"); s.Kill("h2") },
		"NATS is lost":   func(s queuedScene) { s.Cut = func(_, _ string) bool { return true } },
	} {
		s := playQueued(t, webAndBulk, 1)
		s.Reply(0, 1000)
		s.wait(time.Second)
		fault(s)
		s.Flows[0].Greedy = true
		if _, delay := s.measure(2 * peers.Lease); delay > time.Millisecond {
			t.Errorf("after %s, the link queues %v", name, delay)
		}
		s.expect(0, 44.1, 4.9)
	}
}

func TestSourcesOfTheFirstRevisionKeepToTheirShares(t *testing.T) {
	s := stageQueued(t, webAndBulk, 0)
	s.Revisions = map[string]wire.Revision{"h2": wire.First}
	s.Flows[0].Greedy, s.Flows[1].Greedy = true, true
	check(t, s.Start(s.file.Nodes()...))
	s.expect(time.Second, 44.1, 4.9)
	if h := s.Node("h2"); h.Ceiling(0) != h.Rate(0) {
		t.Errorf("bulk has %v up to %v", h.Rate(0), h.Ceiling(0))
	}
	s.Flows[0].Greedy = false
	s.expect(500*time.Millisecond, 0, 49)
}

func TestAFlowThatItsSchedulerDoesNotSeeStaysAtItsShare(t *testing.T) {
	const elsewhere = "{name: lte, node: r, interface: eth1, capacity: 20mbit}, {name: wan"
	file := strings.Replace(webAndBulk, "{name: wan", elsewhere, 1)
	s := stageQueued(t, file, 0)
	s.Flows[0].Greedy, s.Flows[1] = true, sim.QueuedFlow{Greedy: true}
	check(t, s.Start(s.file.Nodes()...))
	s.expect(500*time.Millisecond, 49, 4.9)

	s = playQueued(t, file, 0, 1)
	s.Flows[1].Path = []int{0}
	s.expect(3*time.Second, 49, 4.9)
	check(t, s.Reload(s.plan, s.file.Nodes()...))
	s.expect(0, 49, 4.9)
	s.Flows[0].Greedy, s.Flows[1].Path = false, []int{1}
	s.wait(3 * time.Second)
	if h := s.Node("h2"); h.Ceiling(0) != 49*network.Mbit {
		t.Errorf("back on its link, the flow has %v up to %v", h.Rate(0), h.Ceiling(0))
	}
}

func TestAnUnseenFlowOfTheLinksNodeCostsTheOthersNothing(t *testing.T) {
	s := playQueued(t, strings.Replace(webAndBulk, "node: h2", "node: r", 1)+"  - {name: stray, node: r, interface: eth0, path: [wan], max: 1mbit}\n", 0, 1)
	s.Flows[2] = sim.QueuedFlow{Greedy: true}
	s.expect(4*time.Second, 44.1, 4.9, 1)
}

func TestAFlowDoesNotBorrowPastItsPeak(t *testing.T) {
	playQueued(t, strings.Replace(onOwnLink, "weight: 9", "utility: {type: quadratic, a: 10, c: 1}", 1), 0).expect(0, 10, 0)
}

func TestAnAgentThatDiesIdleLeavesHalfOfABudget(t *testing.T) {
	s := playQueued(t, onBudget)
	s.Kill("h2")
	s.Flows[0].Greedy = true
	s.expect(2*peers.Lease, 24.5, 0)
}

// randomScheduled is randomNetwork with schedulers on most links, and more kinds of flow.
func randomScheduled(r *rand.Rand) string {
	lines := strings.Split(randomNetwork(r), "\n")
	for i, line := range lines {
		start := strings.TrimSuffix(line, "}")
		switch {
		case strings.Contains(line, "capacity") && r.IntN(3) > 0:
			lines[i] = start + ", schedule: true}"
		case strings.Contains(line, "path"):
			first := line[strings.Index(line, "[l")+2:][:1]
			lines[i] = strings.Replace(start, "weight: 3", fmt.Sprint("weight: ", []int{3, 10, 100}[r.IntN(3)]), 1) + ", interface: e" + first + "}"
		}
	}
	return strings.Join(lines, "\n")
}

func TestSchedulersHoldTheOptimum(t *testing.T) {
	for seed := range uint64(*scheduledNetworks) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 2))
			text := randomScheduled(r)
			s := stageQueued(t, text, seed)
			check(t, s.Start(s.file.Nodes()...))
			for range 2 {
				problem := model.Problem(s.file)
				for i := range s.Flows {
					f, p := &s.Flows[i], &problem.Flows[i]
					f.Greedy, f.Constant = false, 0
					switch r.IntN(6) {
					case 0:
						f.Constant, p.Min, p.Max = network.Mbit, min(p.Min, 1), 1
					case 1:
						p.Min, p.Max = 0, 1e-9
					case 2:
						f.Constant = 300 * network.Mbit
					default:
						f.Greedy = true
					}
				}
				optimum, err := solver.Solve(t.Context(), problem, solver.Options{})
				check(t, err)
				s.wait(4 * time.Second)
				got, delay := s.measure(time.Second)
				for i, want := range optimum.Rates {
					// A trickle is the least that any flow gets.
					if math.Abs(got[i]-want) > 0.01*want+0.12 || delay > 20*time.Millisecond {
						t.Fatalf("at %v f%d is off, or a link queues %v:\n got %.2f\nwant %.2f\n%s", s.Now, i, delay, got, optimum.Rates, text)
					}
				}
			}
		})
	}
}
