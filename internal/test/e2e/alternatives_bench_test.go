package e2e

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/internal/model"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/solver"
)

// contest is a use of the dumbbell.
type contest struct {
	name string
	// far puts the senders 20 ms from the links, and mixed keeps the weights and
	// the flow that ignores loss.
	far, mixed bool
}

// The first contest suits a shaper, and the second suits plain TCP.
var contests = []contest{{name: "mixed-near", mixed: true}, {name: "tcp-far", far: true}}

// contender is a way to share the dumbbell's links.
type contender struct {
	name, congestion string
	// lines go into the network file.
	lines string
	setUp func(*dumbbell)
}

func contenders() []contender {
	all := []contender{
		{name: "cubic", congestion: "cubic", setUp: func(*dumbbell) {}},
		{name: "bbr", congestion: "bbr", setUp: func(*dumbbell) {}},
		{name: "htb-static", congestion: "cubic", setUp: (*dumbbell).limitSenders},
		{name: "htb-borrowing", congestion: "cubic", setUp: (*dumbbell).divideLinks},
	}
	for _, method := range methods {
		all = append(all, contender{"fairway-" + method.name, "cubic", method.lines, (*dumbbell).startIdle})
	}
	return append(all, contender{"fairway-scheduled", "cubic", "", (*dumbbell).startScheduled})
}

// startScheduled is the default method with `schedule: true` on both links.
func (d *dumbbell) startScheduled() {
	text, err := os.ReadFile(d.config)
	Check(d, err)
	d.write(strings.ReplaceAll(string(text), "capacity:", "schedule: true, capacity:"))
	d.startIdle()
}

// BenchmarkAlternatives gives every contender the same 22 s: all four flows start,
// and then one of them switches every 1 to 2.5 s. The yardstick is the optimum for
// the flows that are on and the links' whole capacity, so headroom counts as a loss.
//
//   - %utility: the share of the optimal rates that would give the same utility,
//     which is the weighted geometric mean of delivered over optimal. It is taken
//     between each two changes, so a flow that gets nothing makes that period 0.
//   - %throughput: all that was delivered, against the optimum's.
//   - %off: the flows' distances from their optimal rates in each quarter second,
//     added up, against the sum of those rates.
//   - ms-others, ms-others-p95: the median and 95th percentile of the delay that
//     other traffic meets over both links.
//   - ms-own: the median of the TCP flows' own round trips beyond the cables',
//     which includes their wait in a shaper.
//   - %lost-links, %lost-shaper: frames dropped there, of all delivered or dropped.
//   - s-settle: the mean time from a change to the first half second in both halves
//     of which every flow is within 10%. A change that the next one overtakes
//     counts with its whole period, and %settled is the share of the others.
func BenchmarkAlternatives(b *testing.B) {
	for _, contest := range contests {
		for _, contender := range contenders() {
			b.Run(contest.name+"/"+contender.name, func(b *testing.B) {
				f := figures{}
				for seed := uint64(0); b.Loop(); seed++ {
					contest.run(b, contender, oneAtATime(rand.New(rand.NewPCG(seed, 0)), 22*time.Second), f)
				}
				f.report(b)
			})
		}
	}
}

// oneAtATime never switches the last flow off.
func oneAtATime(random *rand.Rand, while time.Duration) script {
	const flows, shortest, longest = 4, time.Second, 2500 * time.Millisecond
	pause := func() time.Duration { // In whole samples, so that none straddles a change.
		return shortest + time.Duration(random.Int64N(int64(longest-shortest))).Truncate(sampleEvery)
	}
	s := script{}.then(pause(), flows, 0, 1, 2, 3)
	for s.length()+shortest <= while {
		if next := s.then(min(pause(), while-s.length()), flows, random.IntN(flows)); slices.Contains(next[len(s)].on, true) {
			s = next
		}
	}
	return s
}

func (c contest) run(b *testing.B, with contender, s script, f figures) {
	d := newDumbbell(b, c.far)
	defer d.close()
	text, senders := dumbbellFile, d.mixedSenders()
	if !c.mixed {
		text, senders = strings.Replace(text, "weight: 2", "weight: 1", 1), d.senders()
	}
	d.write(text + with.lines)
	for i := range senders {
		senders[i].Congestion = with.congestion
	}
	for _, host := range []string{"s1", "s2"} {
		// A qdisc counts an offloaded packet as one drop, however many frames it has.
		d.run(host, "ip link set dev to-r1 gso_max_segs 1")
	}
	with.setUp(d)
	probe, err := traffic.StartProbe(d.hosts["r1"], d.hosts["d"], 7)
	Check(b, err)
	defer probe.Stop()
	r := d.play(s, senders, func(time.Duration) {})
	d.rateFigures(s, r, f)
	d.delayFigures(probe.Take(), r, f)
	d.lossFigures(r, f)
}

// htbClass gives a flow of the file a class, and sends its packets there. Other
// traffic has no class, and so passes unshaped. The bursts are of 10 ms, since tc's
// default of one frame costs rate whenever a timer is late. A flow with a minimum
// is served first.
func (l *lab) htbClass(host, device, parent string, flow int, rate, ceil float64) {
	spec, priority := l.file().Flows[flow], 1
	if spec.Min > 0 {
		priority = 0
	}
	burst := func(mbit float64) int { return int(mbit * 1e6 / 8 / 100) }
	l.run(host, fmt.Sprintf("tc class add dev %s parent %s classid 2:1%d htb rate %fmbit ceil %fmbit burst %d cburst %d quantum %.0f prio %d",
		device, parent, flow, rate, ceil, burst(rate), burst(ceil), spec.Weight*traffic.FullFrame, priority))
	end, ports := "dport", spec.Match.DstPorts
	if len(ports) == 0 {
		end, ports = "sport", spec.Match.SrcPorts
	}
	l.run(host, fmt.Sprintf("tc filter add dev %s parent 2: protocol ip u32 match ip %s %d 0xffff flowid 2:1%d", device, end, ports[0].First, flow))
}

// limitSenders caps each flow on its own host, at its optimum with all flows on. The
// queues are the default ones, which hold a local socket back before they drop.
func (d *dumbbell) limitSenders() {
	for _, host := range []string{"s1", "s2"} {
		d.run(host, "tc qdisc add dev to-r1 root handle 2: htb")
	}
	for i, rate := range d.optimum() {
		d.htbClass(d.file().Flows[i].Node, "to-r1", "2:", i, rate, rate)
	}
}

// divideLinks gives each flow a queue that holds a long round trip of its link, or
// half of that if the senders are near.
func (d *dumbbell) divideLinks() {
	queue := farCable
	if d.far {
		queue *= 2
	}
	d.borrowAtLinks(queue)
}

// borrowAtLinks is the best that HTB can do, where one may shape at every bottleneck:
// each flow is sure of its minimum if it has one, or else of its optimum with all flows
// on, and borrows by its weight what others leave. The links keep the file's headroom.
// Each flow's queue holds what its link sends in the given time.
func (l *lab) borrowAtLinks(queue time.Duration) {
	file := l.file()
	rates := l.optimum(func(p *solver.Problem) {
		for i, flow := range p.Flows {
			if flow.Min > 0 {
				p.Flows[i].Max = flow.Min
			}
		}
	})
	for index, link := range file.Links {
		usable := file.Usable(link)
		l.run(link.Node, "tc qdisc add dev "+link.Interface+" parent 1:1 handle 2: htb")
		l.run(link.Node, fmt.Sprintf("tc class add dev %s parent 2: classid 2:1 htb rate %.0fbit burst %.0[3]f cburst %.0[3]f quantum %d",
			link.Interface, usable, usable/8/200, traffic.FullFrame))
		for i, flow := range file.Flows {
			if slices.Contains(flow.Path, index) {
				l.htbClass(link.Node, link.Interface, "2:1", i, rates[i], model.Mbit(usable))
				l.run(link.Node, fmt.Sprintf("tc qdisc add dev %s parent 2:1%d bfifo limit %.0f", link.Interface, i, float64(usable/8)*queue.Seconds()))
			}
		}
	}
}

func (d *dumbbell) rateFigures(s script, r recording, f figures) {
	const window = 250 * time.Millisecond
	file := d.file()
	var utility, delivered, optimal, off, settling, settled float64
	for _, p := range s {
		want := d.optimumOf(p.on, func(problem *solver.Problem) {
			for i, link := range file.Links {
				problem.Capacities[i] = model.Mbit(link.Capacity)
			}
		})
		rates, seconds := r.rates(p.from, p.to), (p.to - p.from).Seconds()
		var shortfall, weights float64
		for i, flow := range file.Flows {
			if p.on[i] {
				shortfall, weights = shortfall+flow.Weight*math.Log(rates[i]/want[i]), weights+flow.Weight
			}
		}
		utility += seconds * math.Exp(shortfall/weights)
		delivered, optimal = delivered+seconds*total(rates), optimal+seconds*total(want)
		for from := p.from; from < p.to; from += window {
			to := min(from+window, p.to)
			for i, rate := range r.rates(from, to) {
				off += (to - from).Seconds() * math.Abs(rate-want[i])
			}
		}
		took, ok := r.settled(p, want, window, 0.1)
		settling += took.Seconds()
		if ok {
			settled++
		}
		if testing.Verbose() {
			d.Logf("%5.2f s: %5.1f of %5.1f Mbit/s, settled: %t after %.2f s", p.from.Seconds(), rates, want, ok, took.Seconds())
		}
	}
	f.add("%utility", 100*utility/s.length().Seconds())
	f.add("%throughput", 100*delivered/optimal)
	f.add("%off", 100*off/optimal)
	f.add("s-settle", settling/float64(len(s)))
	f.add("%settled", 100*settled/float64(len(s)))
}

func (d *dumbbell) delayFigures(others traffic.Delay, r recording, f figures) {
	if others.Samples == 0 || len(r.roundTrips) == 0 {
		d.Fatalf("%d probes arrived, and TCP gave %d round trips", others.Samples, len(r.roundTrips))
	}
	own := Median(r.roundTrips)
	if d.far {
		own -= 2 * farCable
	}
	f.add("ms-others", 1000*others.Median.Seconds())
	f.add("ms-others-p95", 1000*others.P95.Seconds())
	f.add("ms-own", 1000*own.Seconds())
}

// lossFigures relies on every shaper being an HTB and every link a root TBF, and on
// a qdisc's drops including those of the qdiscs under it.
func (d *dumbbell) lossFigures(r recording, f figures) {
	var links, shaper float64
	for _, host := range d.hosts {
		qdiscs, err := host.Netlink.QdiscList(nil)
		Check(d, err)
		limited := map[int]bool{}
		for _, q := range qdiscs { // An interface's root comes first.
			drops, root := float64(q.Attrs().Statistics.Queue.Drops), q.Attrs().Parent == netlink.HANDLE_ROOT
			switch {
			case q.Type() == "tbf" && root:
				links += drops
				limited[q.Attrs().LinkIndex] = true
			case q.Type() == "htb" && root:
				shaper += drops
			case q.Type() == "htb" && limited[q.Attrs().LinkIndex]:
				shaper, links = shaper+drops, links-drops
			}
		}
	}
	frames := total(r.samples[len(r.samples)-1].bits)/8/traffic.FullFrame + links + shaper
	f.add("%lost-links", 100*links/frames)
	f.add("%lost-shaper", 100*shaper/frames)
}
