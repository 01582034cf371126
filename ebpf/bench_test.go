package ebpf

import (
	"fmt"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// countOnly adds each packet's length to one per-CPU counter.
func countOnly(b *testing.B) (*ebpf.Program, error) {
	counter, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.PerCPUArray, KeySize: 4, ValueSize: 8, MaxEntries: 1})
	if err != nil {
		return nil, err
	}
	b.Cleanup(func() { _ = counter.Close() })
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, License: "MIT", Instructions: asm.Instructions{
		asm.LoadMem(asm.R6, asm.R1, 0, asm.Word),
		asm.Mov.Imm(asm.R1, 0), asm.StoreMem(asm.RFP, -8, asm.R1, asm.DWord),
		asm.LoadMapPtr(asm.R1, counter.FD()), asm.Mov.Reg(asm.R2, asm.RFP), asm.Add.Imm(asm.R2, -8),
		asm.FnMapLookupElem.Call(),
		asm.JEq.Imm(asm.R0, 0, "end"),
		asm.LoadMem(asm.R1, asm.R0, 0, asm.DWord), asm.Add.Reg(asm.R1, asm.R6), asm.StoreMem(asm.R0, 0, asm.R1, asm.DWord),
		asm.Mov.Imm(asm.R0, 0).WithSymbol("end"), asm.Return(),
	}})
	b.Cleanup(func() { _ = program.Close() })
	return program, err
}

// BenchmarkPacket has the kernel time the classifier with 10 and with 4,096 flows,
// and a program that only counts, in turns. Each figure is the median over packets
// of flows from all through the list. As in an agent, NATS traffic is exempt.
func BenchmarkPacket(b *testing.B) {
	for _, row := range []struct {
		name                   string
		kinds                  int
		ipv6, shaped, confined bool
		// copies is as on Linux 5.15 without CAP_PERFMON, and sharesRows as with very many CPUs.
		copies, sharesRows bool
		layout             layout
		steering           Steering
		watched            bool
	}{
		{name: "counted", kinds: 1},
		{name: "shaped", kinds: 1, shaped: true},
		{name: "shaped and watched", kinds: 1, shaped: true, watched: true},
		{name: "shaped at the root", kinds: 1, shaped: true, steering: Select},
		{name: "shaped by departure times", kinds: 1, shaped: true, steering: Stamp},
		{name: "shaped IPv6", kinds: 1, shaped: true, ipv6: true},
		{name: "shaped as a service", kinds: 1, shaped: true, confined: true},
		{name: "shaped as a service on an old kernel", kinds: 1, shaped: true, confined: true, copies: true},
		{name: "shaped with shared counters", kinds: 1, shaped: true, sharesRows: true},
		{name: "shaped with five kinds of match", kinds: 5, shaped: true},
		{name: "shaped with a VLAN tag", kinds: 1, shaped: true, layout: layout{tags: []uint16{0x8100}}},
		// Headers are copied here, as they are on a device without Ethernet.
		{name: "shaped with IP options", kinds: 1, shaped: true, layout: layout{options: 1}},
	} {
		b.Run(row.name, func(b *testing.B) {
			load(b, Spec{}) // The library probes features once, and must do so as root.
			flows, packets := manyFlows(4096, row.kinds, row.ipv6)
			for i := range flows {
				if !row.shaped {
					flows[i].Bucket = 0
				}
			}
			server := host(samples[map[bool]string{false: "IPv4", true: "IPv6"}[row.ipv6]].dst)
			exempt := []network.Match{
				{Protocols: []uint8{tcp}, Dst: server, DstPorts: ports(4222)}, {Protocols: []uint8{tcp}, Src: server, SrcPorts: ports(4222)},
			}
			sizes := []int{1, 10, len(flows)}
			programs := make([]*ebpf.Program, len(sizes))
			m := thisMachine(b)
			if row.sharesRows {
				m.cpus.online = 0
			}
			loadAll := func() (err error) {
				m.readsInPlace = mayReadInPlace() && !row.copies
				programs[0], err = countOnly(b)
				for i := 1; i < len(sizes) && err == nil; i++ {
					var c *Classifier
					if c, err = loadFor(m, Spec{Flows: flows[:sizes[i]], Exempt: exempt, Ethernet: true, Return: 1000, Steering: row.steering}); err == nil {
						b.Cleanup(func() { _ = c.Close() })
						programs[i] = c.objects.filter
						for _, flow := range flows[:sizes[i]] {
							c.SetPace(flow.Bucket, Pace{Rate: network.Tbit, Burst: time.Millisecond})
							if row.watched {
								c.Watch(flow.Bucket, network.Gbit)
							}
						}
					}
				}
				return err
			}
			if row.confined {
				// Without CAP_PERFMON, the verifier adds barriers against speculation.
				kerneltest.Check(b, withOnly(loadAll, unix.CAP_BPF, unix.CAP_NET_ADMIN))
			} else {
				kerneltest.Check(b, loadAll())
			}

			times := make([][]float64, len(sizes))
			for b.Loop() {
				for turn := range 400 {
					for i, program := range programs {
						_, each, err := program.Benchmark(packets[turn*331%sizes[i]].frame(row.layout), 2000, nil)
						kerneltest.Check(b, err)
						times[i] = append(times[i], float64(each))
					}
				}
			}
			median := func(i int) float64 { return kerneltest.Median(times[i]) }
			b.ReportMetric(median(0), "ns/count-only")
			b.ReportMetric(median(1), "ns/10-flows")
			b.ReportMetric(median(2), "ns/4096-flows")
			b.ReportMetric(median(2)/median(1), "x/10-flows")
			b.ReportMetric(median(2)/median(0), "x/count-only")
		})
	}
}

func BenchmarkLoad(b *testing.B) {
	flows, _ := manyFlows(4096, 1, false)
	for b.Loop() {
		load(b, Spec{Flows: flows})
	}
}

// BenchmarkRead compares the reading of all counters at once with a call for each.
func BenchmarkRead(b *testing.B) {
	for _, n := range []int{100, 4096} {
		b.Run(fmt.Sprint(n, " flows"), func(b *testing.B) {
			flows, _ := manyFlows(n, 1, false)
			c := load(b, Spec{Flows: flows})
			var counts Counts
			var value uint64
			times := kerneltest.InTurns(b, 21, func() { kerneltest.Check(b, c.Read(&counts)) }, func() {
				for key := range c.objects.counters.MaxEntries() {
					kerneltest.Check(b, c.objects.counters.Lookup(key, &value))
				}
			})
			b.ReportMetric(times[0]*1e6, "µs/at-once")
			b.ReportMetric(times[1]*1e6, "µs/one-by-one")
			b.ReportMetric(times[1]/times[0], "x/faster")
		})
	}
}

// BenchmarkCPUs reads the counters of 4,000 flows as on machines with more CPUs, in turns
// with one that has two. What the counters hold makes no difference to the time.
func BenchmarkCPUs(b *testing.B) {
	flows, _ := manyFlows(4000, 1, false)
	for _, cpus := range []cpuCount{{256, 2}, {256, 256}} {
		b.Run(fmt.Sprint(cpus.online, " of ", cpus.possible, " online"), func(b *testing.B) {
			two, many := loadOn(b, withCPUs(b, cpuCount{2, 2}), Spec{Flows: flows}), loadOn(b, withCPUs(b, cpus), Spec{Flows: flows})
			var counts Counts
			times := kerneltest.InTurns(b, 1001, func() { kerneltest.Check(b, two.Read(&counts)) }, func() { kerneltest.Check(b, many.Read(&counts)) })
			b.ReportMetric(times[0]*1e6, "µs/two-CPUs")
			b.ReportMetric(times[1]*1e6, "µs/read")
			b.ReportMetric(times[1]/times[0], "x/two-CPUs")
			b.ReportMetric(float64(len(many.counters.memory))/1e3, "kB")
		})
	}
}
