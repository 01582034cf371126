package ebpf

import (
	"errors"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// objects are the parts of c/fairway.c that a classifier has in the kernel.
type objects struct {
	filter, back, bucket *ebpf.Program
	// tcx is nil until loadTCX: few interfaces need it, and it takes long to verify.
	tcx             *ebpf.Program
	cells, counters *ebpf.Map
	collection      *ebpf.Collection
}

// load takes the filter that reads a frame in place, or the one that copies its start.
func (o *objects) load(spec *ebpf.CollectionSpec, inPlace bool) (err error) {
	const filter, copying = "fairway_filter", "fairway_copying"
	if !inPlace {
		spec.Programs[filter] = spec.Programs[copying]
	}
	delete(spec.Programs, copying)
	delete(spec.Programs, tcxProgramName)
	if o.collection, err = ebpf.NewCollection(spec); err != nil {
		return err
	}
	programs, maps := o.collection.Programs, o.collection.Maps
	o.filter, o.back, o.bucket = programs[filter], programs["fairway_back"], programs["fairway_bucket"]
	o.cells, o.counters = maps["cells"], maps["counters"]
	return nil
}

// loadTCX adds the program for the TCX hook, on the same maps. It has no variant that
// copies, since every kernel with that hook lets programs read in place.
func (o *objects) loadTCX() error {
	if o.tcx != nil {
		return nil
	}
	spec, err := loadBpf()
	if err != nil {
		return err
	}
	program := spec.Programs[tcxProgramName]
	for name, m := range o.collection.Maps {
		if err := program.Instructions.AssociateMap(name, m); err != nil && !errors.Is(err, asm.ErrUnreferencedSymbol) {
			return err
		}
	}
	if o.tcx, err = ebpf.NewProgram(program); err != nil {
		return err
	}
	o.collection.Programs[tcxProgramName] = o.tcx // To be closed with the others.
	return nil
}

func (o *objects) close() {
	if o.collection != nil {
		o.collection.Close()
	}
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
