package ebpf

import (
	"errors"
	"runtime"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
)

func withCPUs(t testing.TB, cpus cpuCount) machine {
	m := thisMachine(t)
	m.cpus = cpus
	return m
}

func TestOnlineCPUs(t *testing.T) {
	for list, want := range map[string]int{"0\n": 1, "0-1\n": 2, "0-3,8\n": 9, "0,2-17\n": 18, "0-300\n": 256, "": 256} {
		if got := newCPUCount(256, list); got != (cpuCount{256, want}) {
			t.Errorf("%q gives %+v, want %d online", list, got, want)
		}
	}
}

func TestEveryCPUHasARow(t *testing.T) {
	for _, possible := range []int{1, 2, 16, 17, 256, 8192} {
		for online := 1; online <= possible; online++ {
			for _, flows := range []int{0, 1, 100, 4000, maxFlows} {
				l := newCounterLayout(cpuCount{possible, online}, flows, flows)
				if l.rowLength < flows || l.ownRows < possible && l.sharedRows == 0 {
					t.Fatalf("%d of %d CPUs, %d flows: %+v", online, possible, flows, l)
				}
			}
		}
	}
}

func TestCountersStaySmall(t *testing.T) {
	flows, _ := manyFlows(4000, 1, false)
	for cpus, limit := range map[cpuCount]int{{256, 2}: 200 << 10, {256, 256}: 600 << 10} {
		c := loadOn(t, withCPUs(t, cpus), Spec{Flows: flows})
		if size := int(c.objects.counters.MaxEntries()) * counterSize; size > limit {
			t.Errorf("%+v: %d bytes, want at most %d", cpus, size, limit)
		}
	}
}

// onEachCPU runs do at once on up to four of the CPUs that this process may use, and counts them.
func onEachCPU(t *testing.T, do func() error) (cpus int) {
	var allowed unix.CPUSet
	kerneltest.Check(t, unix.SchedGetaffinity(0, &allowed))
	results := make(chan error, 4)
	for cpu := 0; cpus < min(allowed.Count(), cap(results)); cpu++ {
		if !allowed.IsSet(cpu) {
			continue
		}
		cpus++
		go func() {
			runtime.LockOSThread() // The thread ends with the goroutine.
			var only unix.CPUSet
			only.Set(cpu)
			results <- errors.Join(unix.SchedSetaffinity(0, &only), do())
		}()
	}
	for range cpus {
		kerneltest.Check(t, <-results)
	}
	return cpus
}

func TestCountsAreExactOnEveryCPU(t *testing.T) {
	// Enough for CPUs to overlap, where there are several.
	repeats := uint32(1 + 100_000*min(runtime.NumCPU()-1, 1))
	flows, packets := manyFlows(600, 1, false)
	frames := [][]byte{packets[0].frame(layout{}), packets[len(flows)-1].frame(layout{}), samples["IPv4"].frame(layout{})}
	for name, cpus := range map[string]cpuCount{
		"each has a row":        {1024, 48},
		"all but one came late": {1024, 1},
		"all share one row":     {1024, 0},
		"too many for a row":    {1024, 1024},
	} {
		t.Run(name, func(t *testing.T) {
			c := loadOn(t, withCPUs(t, cpus), Spec{Flows: flows})
			var want uint64
			for _, frame := range frames {
				senders := onEachCPU(t, func() error {
					// A signal would restart the run, and so add to it.
					all := unix.Sigset_t{}
					all.Val[0] = ^all.Val[0]
					blockErr := unix.PthreadSigmask(unix.SIG_BLOCK, &all, nil)
					_, err := c.objects.filter.Run(&ebpf.RunOptions{Data: frame, Context: make([]byte, 4), Repeat: repeats})
					return errors.Join(blockErr, err)
				})
				want = uint64(senders*len(frame)) * uint64(repeats)
			}
			var counts Counts
			kerneltest.Check(t, c.Read(&counts))
			var total uint64
			for i := range flows {
				total += counts.Offered[i] + counts.Sent[i]
			}
			if first, last := counts.Offered[0], counts.Offered[len(flows)-1]; first != want || last != want || counts.Unmatched != want || total != 2*want {
				t.Errorf("first flow %d, last flow %d, no flow %d, want %d each; %d in other counters", first, last, counts.Unmatched, want, total-first-last)
			}
		})
	}
}

// This stands in for CPUs that the machine does not have.
func TestReadsEveryRow(t *testing.T) {
	flows, _ := manyFlows(600, 1, false)
	for cpus, rows := range map[cpuCount]uint64{{256, 2}: 3, {256, 256}: 53} {
		c := loadOn(t, withCPUs(t, cpus), Spec{Flows: flows})
		keys, ones := make([]uint32, c.objects.counters.MaxEntries()), make([]uint64, c.objects.counters.MaxEntries())
		for i := range keys {
			keys[i], ones[i] = uint32(i), 1
		}
		_, err := c.objects.counters.BatchUpdate(keys, ones, nil)
		kerneltest.Check(t, err)
		var counts Counts
		kerneltest.Check(t, c.Read(&counts))
		for i := range flows {
			if counts.Offered[i] != rows || counts.Sent[i] != 2 || counts.Waited[i] != 1 || counts.Unmatched != 256 {
				t.Fatalf("%+v, flow %d: offered %d of %d rows, sent %d, waited %d, no flow %d",
					cpus, i, counts.Offered[i], rows, counts.Sent[i], counts.Waited[i], counts.Unmatched)
			}
		}
	}
}
