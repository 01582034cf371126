package ebpf

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/rlimit"
	"golang.org/x/sys/unix"
)

// machine is what a classifier must suit.
type machine struct {
	cpus         cpuCount
	readsInPlace bool
	// mustUnclone guards against the fault that unclone in c/fairway.c describes.
	mustUnclone bool
}

func prepareMachine() (machine, error) {
	// Only kernels before 5.11 need this; there, a failure shows when loading.
	_ = rlimit.RemoveMemlock()
	var system unix.Utsname
	if err := unix.Uname(&system); err != nil {
		return machine{}, fmt.Errorf("asking for the kernel's version: %w", err)
	}
	cpus, err := countCPUs()
	return machine{
		cpus: cpus, readsInPlace: mayReadInPlace(), mustUnclone: mirredMayMisreport(unix.ByteSliceToString(system.Release[:])),
	}, err
}

// mirredMayMisreport goes by the kernel's release. Late updates of older kernels have
// the fix too, but their numbers differ by distribution, and there is no safe probe.
func mirredMayMisreport(release string) bool {
	var major, minor int
	_, err := fmt.Sscanf(release, "%d.%d", &major, &minor)
	return err != nil || major < 6 || major == 6 && minor < 8
}

// mayReadInPlace asks the verifier whether this thread's programs may check a packet's
// bounds. That takes CAP_PERFMON before Linux 6.6, unless a kernel has the change as a
// backport, as 6.1 does and 5.15 does not. Any other failure is for the real load to explain.
func mayReadInPlace() bool {
	const data, dataEnd = 76, 80 // Offsets in struct __sk_buff.
	probe, err := ebpf.NewProgramWithOptions(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, License: "MIT", Instructions: asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, data, asm.Word),
		asm.LoadMem(asm.R3, asm.R1, dataEnd, asm.Word),
		asm.Add.Imm(asm.R2, 1),
		asm.Mov.Imm(asm.R0, 0),
		asm.JGT.Reg(asm.R2, asm.R3, "end"),
		asm.Mov.Imm(asm.R0, 1),
		asm.Return().WithSymbol("end"),
	}}, ebpf.ProgramOptions{LogDisabled: true})
	if err == nil {
		_ = probe.Close()
	}
	return !errors.Is(err, unix.EACCES)
}
