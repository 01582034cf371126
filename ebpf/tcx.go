package ebpf

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
)

const tcxProgramName = "fairway_tcx"

// AttachTCX puts the classifier first on an interface's TCX egress hook, in
// place of an earlier one. It is for interfaces that cannot have a clsact qdisc,
// and needs Linux 6.6. The attachment is not a BPF link, which would end with
// the process.
func (c *Classifier) AttachTCX(ifindex int) error {
	if err := c.objects.loadTCX(); err != nil {
		return explainLoadError(err)
	}
	earlier, err := tcxPrograms(ifindex)
	if err != nil {
		return err
	}
	defer closeAll(earlier)
	anchor := link.Head()
	if len(earlier) > 0 {
		anchor = link.ReplaceProgram(earlier[0])
	}
	err = link.RawAttachProgram(link.RawAttachProgramOptions{
		Target: ifindex, Program: c.objects.tcx, Attach: ebpf.AttachTCXEgress, Anchor: anchor,
	})
	if lacksTCX(err) {
		return errors.New("the kernel has no TCX hook, which came with Linux 6.6")
	}
	if err != nil {
		return fmt.Errorf("attaching to the TCX hook: %w", err)
	}
	return nil
}

// DetachTCX takes this classifier off an interface's TCX hook, if it is there.
func (c *Classifier) DetachTCX(ifindex int) error {
	if c.objects.tcx == nil {
		return nil
	}
	return detachTCX(ifindex, c.objects.tcx)
}

// CleanTCX removes what any process's AttachTCX left on an interface, and
// reports whether there was something.
func CleanTCX(ifindex int) (bool, error) {
	programs, err := tcxPrograms(ifindex)
	defer closeAll(programs)
	for _, program := range programs {
		err = errors.Join(err, detachTCX(ifindex, program))
	}
	return len(programs) > 0, err
}

func detachTCX(ifindex int, program *ebpf.Program) error {
	err := link.RawDetachProgram(link.RawDetachProgramOptions{
		Target: ifindex, Program: program, Attach: ebpf.AttachTCXEgress,
	})
	if err != nil && !errors.Is(err, os.ErrNotExist) && !errors.Is(err, syscall.ENODEV) && !lacksTCX(err) {
		return fmt.Errorf("detaching from the TCX hook: %w", err)
	}
	return nil
}

// tcxPrograms opens Fairway's programs on an interface's TCX egress hook.
func tcxPrograms(ifindex int) ([]*ebpf.Program, error) {
	attached, err := link.QueryPrograms(link.QueryOptions{Target: ifindex, Attach: ebpf.AttachTCXEgress})
	if lacksTCX(err) || errors.Is(err, syscall.ENODEV) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("listing the TCX programs: %w", err)
	}
	var ours []*ebpf.Program
	for _, entry := range attached.Programs {
		if _, linked := entry.LinkID(); linked {
			continue
		}
		program, err := ebpf.NewProgramFromID(entry.ID)
		if errors.Is(err, os.ErrNotExist) {
			continue
		}
		if err != nil {
			closeAll(ours)
			return nil, fmt.Errorf("identifying TCX program %d, which needs CAP_SYS_ADMIN: %w", entry.ID, err)
		}
		if info, err := program.Info(); err == nil && info.Name == tcxProgramName {
			ours = append(ours, program)
		} else {
			_ = program.Close()
		}
	}
	return ours, nil
}

// Kernels before 6.6 take TCX for an invalid attachment type.
func lacksTCX(err error) bool {
	return errors.Is(err, ebpf.ErrNotSupported) || errors.Is(err, syscall.EINVAL)
}

func closeAll(programs []*ebpf.Program) {
	for _, program := range programs {
		_ = program.Close()
	}
}
