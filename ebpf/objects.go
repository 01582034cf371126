package ebpf

import (
	"errors"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
)

// objects are the parts of c/fairway.c that a classifier has in the kernel.
type objects struct {
	filter, back, bucket *ebpf.Program
	// tcx is nil until loadTCX: few interfaces need it, and it takes long to verify.
	tcx             *ebpf.Program
	cells, counters *ebpf.Map
	meters, pacers  *ebpf.Map
	collection      *ebpf.Collection
}

// load takes the filter that reads a frame in place, or the one that copies its start.
func (o *objects) load(spec *ebpf.CollectionSpec, inPlace bool, bursts *Bursts) (err error) {
	const filter, copying = "fairway_filter", "fairway_copying"
	if !inPlace {
		spec.Programs[filter] = spec.Programs[copying]
	}
	delete(spec.Programs, copying)
	delete(spec.Programs, tcxProgramName)
	var options ebpf.CollectionOptions
	if bursts != nil {
		options.MapReplacements = map[string]*ebpf.Map{"bursts": bursts.ring}
	}
	if o.collection, err = ebpf.NewCollectionWithOptions(spec, options); err != nil {
		return err
	}
	programs, maps := o.collection.Programs, o.collection.Maps
	o.filter, o.back, o.bucket = programs[filter], programs["fairway_back"], programs["fairway_bucket"]
	o.cells, o.counters = maps["cells"], maps["counters"]
	o.meters, o.pacers = maps["meters"], maps["pacers"]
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
