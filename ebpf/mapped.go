package ebpf

import (
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// mapped is an array map in this process's memory, where using it takes no system call.
type mapped[T any] struct {
	memory []byte
	// values is the same memory.
	values []T
}

// open maps m itself: the library's mapping lasts until it is collected.
func (a *mapped[T]) open(m *ebpf.Map, protection int) (err error) {
	if a.memory, err = unix.Mmap(m.FD(), 0, int(m.MaxEntries()*m.ValueSize()), protection, unix.MAP_SHARED); err != nil {
		return err
	}
	a.values = unsafe.Slice((*T)(unsafe.Pointer(&a.memory[0])), m.MaxEntries())
	return nil
}

// at is nil beyond the map's end, and once it is closed.
func (a *mapped[T]) at(index uint16) *T {
	if int(index) >= len(a.values) {
		return nil
	}
	return &a.values[index]
}

func (a *mapped[T]) close() error {
	memory := a.memory
	a.memory, a.values = nil, nil
	if memory == nil {
		return nil
	}
	return unix.Munmap(memory)
}
