// Package ebpf classifies and counts the packets that leave an interface, with
// a tc egress program. Package shaper attaches the program and holds the token
// buckets that it selects.
//
// Structs may gain fields, so name the fields in their literals.
package ebpf

//go:generate go tool bpf2go -no-global-types -tags linux bpf c/fairway.c -- -Wall -Werror -mcpu=v2 -fdebug-compilation-dir=. -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/rlimit"

	"github.com/fairway-net/fairway/network"
)

// maxFlows is what a leaf's rank has room for, less the two reserved ranks.
const maxFlows = 1<<15 - 2

// Spec describes the classifier of one interface.
type Spec struct {
	// Flows are tried in order: the first that matches takes the packet.
	Flows []Flow
	// Exempt matches packets that belong to no flow, whatever Flows say.
	Exempt []network.Match
	// Ethernet says whether the interface's frames have an Ethernet header.
	Ethernet bool
	// Return is the index of the device from which shaped packets come back.
	// It is needed if any flow has a bucket.
	Return int
}

// Check says whether the flows fit a classifier. It needs no privileges.
func (s Spec) Check() error {
	_, err := newForest(s)
	return err
}

// Flow is a class of packets to count.
type Flow struct {
	Match network.Match
	// Bucket is the ID of the flow's token bucket on this interface, or 0 if
	// it is not shaped here.
	Bucket uint16
}

// Classifier is a loaded program and its counters. Once attached, it outlives
// Close and the process, so that limits hold after a crash.
type Classifier struct {
	objects  bpfObjects
	buckets  []uint16 // By flow.
	counters counters
}

// Load compiles spec into a program in the kernel. It attaches nothing.
func Load(spec Spec) (*Classifier, error) {
	trees, err := newForest(spec)
	if err != nil {
		return nil, err
	}
	c := &Classifier{buckets: make([]uint16, len(spec.Flows))}
	lastBucket := 0
	for i, flow := range spec.Flows {
		c.buckets[i] = flow.Bucket
		lastBucket = max(lastBucket, int(flow.Bucket))
	}
	if lastBucket > 0 && spec.Return == 0 {
		return nil, errors.New("flows have buckets, but there is no device for them to return from")
	}
	if c.counters, err = newCounters(c.ranks() + 2*(lastBucket+1)); err != nil {
		return nil, err
	}
	if err := c.load(spec, trees); err != nil {
		return nil, errors.Join(explainLoadError(err), c.Close())
	}
	return c, nil
}

// ranks counts the outcomes of classifying: rank 0 is no flow, and rank i+1 is flow i.
func (c *Classifier) ranks() int { return len(c.buckets) + 1 }

func (c *Classifier) load(spec Spec, trees *forest) error {
	collection, err := loadBpf()
	if err != nil {
		return err
	}
	var parts bpfSpecs
	if err := collection.Assign(&parts); err != nil {
		return err
	}
	parts.Cells.MaxEntries = uint32(len(trees.cells))
	parts.Counters.MaxEntries = uint32(c.counters.cpus * len(c.counters.totals))
	err = errors.Join(
		parts.Ethernet.Set(spec.Ethernet),
		parts.Ranks.Set(uint32(c.ranks())),
		parts.RowLength.Set(uint32(len(c.counters.totals))),
		parts.ReturnIfindex.Set(uint32(spec.Return)),
		parts.Roots.Set(trees.rootTable()),
	)
	if err != nil {
		return err
	}
	// Only kernels before 5.11 need this; there, a failure shows when loading.
	_ = rlimit.RemoveMemlock()
	if err := collection.LoadAndAssign(&c.objects, nil); err != nil {
		return err
	}
	indices := make([]uint32, len(trees.cells))
	for i := range indices {
		indices[i] = uint32(i)
	}
	if _, err = c.objects.Cells.BatchUpdate(indices, trees.cells, nil); err != nil {
		return err
	}
	return c.counters.open(c.objects.Counters)
}

// explainLoadError puts the causes that an operator can do something about in plain words.
func explainLoadError(err error) error {
	var rejected *ebpf.VerifierError
	switch {
	case errors.Is(err, ebpf.ErrNotSupported), errors.Is(err, syscall.ENOSYS):
		return fmt.Errorf("the kernel lacks eBPF features that Fairway needs (Linux 5.15 or later, "+
			"built with CONFIG_BPF_SYSCALL): %w", err)
	case errors.As(err, &rejected) && strings.Contains(rejected.Error(), "pointer comparison prohibited"):
		return errors.New("this kernel lets only a process with CAP_PERFMON read packets from eBPF: " +
			"install its stable updates of September 2023 or later, or grant that capability")
	case errors.As(err, &rejected) && len(rejected.Log) > 0:
		return fmt.Errorf("the kernel rejected the eBPF program: %w", err)
	case errors.Is(err, syscall.EPERM):
		// The library's own message blames the MEMLOCK limit.
		return errors.New("the kernel does not let this process load eBPF programs: " +
			"it needs CAP_BPF and CAP_NET_ADMIN outside any user namespace, and no seccomp filter against bpf(2)")
	}
	return fmt.Errorf("loading the eBPF program: %w", err)
}

// Programs are the file descriptors of a classifier's programs.
type Programs struct {
	Classify, Returned, Bucket int
}

// Programs are for package shaper to attach. They are valid until Close.
func (c *Classifier) Programs() Programs {
	return Programs{Classify: c.objects.FairwayFilter.FD(), Returned: c.objects.FairwayBack.FD(), Bucket: c.objects.FairwayBucket.FD()}
}

// Close releases this process's hold on the program.
func (c *Classifier) Close() error { return errors.Join(c.counters.close(), c.objects.Close()) }
