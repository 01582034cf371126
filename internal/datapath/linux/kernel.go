// Package linux is the datapath's back end on a real host. It works in the network
// namespace in which it was opened, with packages ebpf and shaper.
package linux

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/fairway-net/fairway/ebpf"
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/hostnet"
	"github.com/fairway-net/fairway/shaper"
)

// kernel is a [datapath.Kernel]. Name is the shaper's, and what else only looks is the host's.
type kernel struct {
	*shaper.Shaper
	*hostnet.Host
	bursts
	unlock func() error
	// attached has the pipeline in each interface's path, by its index, which a rename does not change.
	attached map[int]datapath.Pipeline
}

// Open is a [datapath.Opener].
func Open() (datapath.Kernel, error) {
	if err := checkPrivileges(); err != nil {
		return nil, err
	}
	unlock, err := takeLock()
	if err != nil {
		return nil, err
	}
	s, err := shaper.Open()
	if err != nil {
		return nil, errors.Join(err, unlock())
	}
	if err := s.StopWatching(); err != nil { // The host does that.
		return nil, errors.Join(err, s.Close(), unlock())
	}
	host, err := hostnet.Open()
	if err != nil {
		return nil, errors.Join(err, s.Close(), unlock())
	}
	return &kernel{Shaper: s, Host: host, unlock: unlock, attached: map[int]datapath.Pipeline{}}, nil
}

func (k *kernel) Close() error {
	return errors.Join(k.Shaper.Close(), k.Host.Close(), k.closeBursts(), k.unlock())
}

func (k *kernel) Changed() bool { return k.Host.Changed() }

func (k *kernel) Interfaces() ([]string, error) {
	names, err := k.Shaper.Interfaces()
	return slices.Sorted(maps.Values(names)), err
}

// Attach is where a way to enforce rates is chosen.
func (k *kernel) Attach(at datapath.Attachment, spec datapath.Spec) (datapath.Pipeline, error) {
	if at.Direction != datapath.Out {
		return nil, fmt.Errorf("%s: %w", at, datapath.ErrIncoming)
	}
	egress, err := k.Egress(at.Interface)
	if err != nil {
		return nil, translate(err, at.Interface)
	}
	root, err := k.ReadRoot(egress.Index)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", at, err)
	}
	m := newMonitor(k, egress, spec, root)
	var p datapath.Pipeline
	switch m.choice.mode {
	case datapath.RootHTB:
		p, err = attachRoot(k, egress, spec, m)
	case datapath.DepartureTimes:
		p, err = attachDepartures(k, egress, spec, m)
	default:
		p, err = attachIFB(k, egress, spec, m)
	}
	if err != nil {
		return nil, err
	}
	k.attached[egress.Index] = p
	m.begin()
	return p, nil
}

// detach forgets a pipeline, and restores its interface unless another has taken that over.
func (k *kernel) detach(p datapath.Pipeline, e *shaper.Egress, c *classifier) error {
	inPath := k.attached[e.Index] == p
	if inPath {
		delete(k.attached, e.Index)
	}
	err := c.leaveTCX(e)
	if err == nil && inPath {
		_, err = k.Remove(e.Index)
	}
	return err
}

// translate puts the datapath's error for a missing interface in place of the shaper's.
func translate(err error, name string) error {
	if errors.Is(err, shaper.ErrNoInterface) {
		return fmt.Errorf("%s: %w", name, datapath.ErrNoInterface)
	}
	return err
}

func (k *kernel) Sweep() (restored []string, err error) {
	names, err := k.Shaper.Interfaces()
	for _, index := range slices.Sorted(maps.Keys(names)) {
		if k.attached[index] != nil {
			continue
		}
		found, failure := k.restore(index)
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("restoring %s: %w", names[index], failure))
		} else if found {
			restored = append(restored, names[index])
		}
	}
	return restored, err
}

func (k *kernel) restore(index int) (bool, error) {
	program, err := k.cleanTCX(index)
	if err != nil {
		return false, err
	}
	rest, err := k.Remove(index)
	return program || rest, err
}

// cleanTCX fails only if a program may be left that diverts packets: once its
// device changed or went, it would cut flows off. Otherwise, a program that this
// process may not look at is another tool's, or only counts.
func (k *kernel) cleanTCX(index int) (bool, error) {
	found, err := ebpf.CleanTCX(index)
	if err != nil && k.HasRelay(index) {
		return found, fmt.Errorf("%w; run `fairway cleanup` as root first", err)
	}
	return found, nil
}
