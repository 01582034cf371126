package e2e

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

var (
	onlyContenders = flag.String("contenders", "", "in Web, IdleLink, Bursts and LongTransfers, run only the contenders that match this `regexp`, and their baselines")
	measureFor     = flag.Duration("measure", 0, "in those benchmarks, measure each row for this long")
)

// measuring is how long a row is measured, if that is its usual time.
func measuring(usual time.Duration) time.Duration {
	if *measureFor > 0 {
		return *measureFor
	}
	return usual
}

// heat is rows of a benchmark that run at the same time, each in a lab of its own. So
// they meet the same noise, and take the time of one. Each has the figure %machine: how busy
// all processors were meanwhile. Near 100, the other figures measure the machine.
type heat []entrant

// entrant is a row of a heat.
type entrant struct {
	name string
	// baseline names the entrant that this one is compared with, if any.
	baseline string
	// late has it run after those that are not, where two cores cannot carry all at once.
	late bool
	// setUp builds the lab. The function that it returns runs on another goroutine.
	setUp func(b *testing.B, seed uint64) (*lab, func() (outcome, error))
}

// outcome is what an entrant measured in one run.
type outcome struct {
	figures map[string]float64
	// details are for -v.
	details []string
}

// comparison is a figure that is another's ratio to the baseline's, times a scale.
type comparison struct {
	unit, of string
	scale    float64
}

// stagger parts the entrants' starts, or the same arrivals would have them all want the
// processor at the same instants. It is no multiple of any of their periods.
const stagger = 37300 * time.Microsecond

// run has a sub-benchmark for each entrant. The first of them runs the heat for all.
func (h heat) run(b *testing.B, comparisons ...comparison) {
	h = h.chosen(b)
	growDescriptorTable(b)
	var runs []map[string]outcome
	for _, e := range h {
		b.Run(e.name, func(b *testing.B) {
			f := figures{}
			for seed := 0; b.Loop(); seed++ {
				if seed == len(runs) {
					runs = append(runs, h.once(b, uint64(seed)))
				}
				own := runs[seed][e.name]
				for unit, figure := range own.figures {
					f.add(unit, figure)
				}
				if baseline, compared := runs[seed][e.baseline]; compared {
					for _, c := range comparisons {
						f.add(c.unit, c.scale*own.figures[c.of]/baseline.figures[c.of])
					}
				}
				if testing.Verbose() {
					for _, line := range own.details {
						b.Log(line)
					}
				}
			}
			b.ReportMetric(0, "ns/op")
			for unit, values := range f {
				b.ReportMetric(Median(values), unit)
			}
		})
	}
}

// growDescriptorTable makes room for every connection beforehand. When the table of a
// process with threads grows, all that open a socket wait for an RCU grace period.
func growDescriptorTable(t testing.TB) {
	const descriptors = 4000 // Under the kernel's default hard limit.
	fd, err := unix.FcntlInt(os.Stderr.Fd(), unix.F_DUPFD_CLOEXEC, descriptors)
	Check(t, err)
	Check(t, unix.Close(fd))
}

// chosen has the entrants that -contenders asks for.
func (h heat) chosen(b *testing.B) heat {
	pattern, err := regexp.Compile(*onlyContenders)
	Check(b, err)
	wanted := map[string]bool{}
	for _, e := range h {
		if pattern.MatchString(e.name) {
			wanted[e.name], wanted[e.baseline] = true, true
		}
	}
	if len(wanted) == 0 {
		b.Fatalf("no contender matches %q", pattern)
	}
	return slices.DeleteFunc(slices.Clone(h), func(e entrant) bool { return !wanted[e.name] })
}

func (h heat) once(b *testing.B, seed uint64) map[string]outcome {
	named := map[string]outcome{}
	for _, late := range []bool{false, true} {
		part := slices.DeleteFunc(slices.Clone(h), func(e entrant) bool { return e.late != late })
		for i, o := range part.together(b, seed) {
			named[part[i].name] = o
		}
	}
	return named
}

func (h heat) together(b *testing.B, seed uint64) []outcome {
	labs, plays := make([]*lab, len(h)), make([]func() (outcome, error), len(h))
	for i, e := range h {
		labs[i], plays[i] = e.setUp(b, seed)
	}
	outcomes, failures := make([]outcome, len(h)), make([]error, len(h))
	before := readMachineTime(b)
	var playing sync.WaitGroup
	for i, play := range plays {
		playing.Go(func() { outcomes[i], failures[i] = play() })
		time.Sleep(stagger)
	}
	playing.Wait()
	after := readMachineTime(b)
	for i, e := range h {
		if err := errors.Join(failures[i], labs[i].agentsRun()); err != nil {
			b.Fatalf("%s: %v", e.name, err)
		}
		labs[i].close()
		outcomes[i].figures["%machine"] = 100 * (1 - (after.idle-before.idle)/(after.all-before.all))
	}
	return outcomes
}

// machineTime is what all processors have spent since the machine started, in ticks.
type machineTime struct{ idle, all float64 }

func readMachineTime(t testing.TB) machineTime {
	text, err := os.ReadFile("/proc/stat")
	Check(t, err)
	var user, nice, system, idle, waiting, interrupts, softInterrupts, stolen float64
	_, err = fmt.Sscanf(string(text), "cpu %f %f %f %f %f %f %f %f", &user, &nice, &system, &idle, &waiting, &interrupts, &softInterrupts, &stolen)
	Check(t, err)
	return machineTime{idle + waiting, user + nice + system + idle + waiting + interrupts + softInterrupts + stolen}
}

// agentsRun fails if an agent has ended, since its figures would not be Fairway's.
func (l *lab) agentsRun() error {
	for node, agent := range l.agents {
		select {
		case <-agent.Done():
			return fmt.Errorf("the agent on %s has ended", node)
		default:
		}
	}
	return nil
}

// addTimes adds the median and 99th percentile, as ms-<kind>median and ms-<kind>p99.
func (o *outcome) addTimes(kind string, times []time.Duration) {
	slices.Sort(times)
	// By nearest rank, so the 99th percentile of fewer than 100 is the slowest.
	ms := func(percent int) float64 {
		return 1000 * times[max(int(math.Ceil(float64(percent*len(times))/100))-1, 0)].Seconds()
	}
	o.figures["ms-"+kind+"median"], o.figures["ms-"+kind+"p99"] = ms(50), ms(99)
	line := fmt.Sprintf("%d %stimes, ms:", len(times), kind)
	for _, percent := range []int{0, 10, 25, 50, 75, 90, 95, 99, 100} {
		line += fmt.Sprintf("  p%d %.2f", percent, ms(percent))
	}
	o.details = append(o.details, line)
}
