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
	"syscall"

	"github.com/cilium/ebpf"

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
	// It is needed if any flow has a bucket, and Steering is [Divert].
	Return   int
	Steering Steering
	// Bursts, if not nil, hears of the buckets that are watched.
	Bursts *Bursts
}

// Steering is how packets get to their buckets.
type Steering uint8

// The ways of steering. As in c/fairway.c.
const (
	// Divert sends packets from the egress hook to buckets on another device, and counts them
	// again when they return.
	Divert Steering = iota
	// Select makes [Programs.Classify] the filter of the interface's own root HTB, which knows
	// what a bucket has sent: Sent and Waited are 0 for a flow that has one. [Programs.Returned]
	// or AttachTCX then only keeps a packet's priority from naming a class.
	Select
	// Stamp gives each packet its time of departure, for the interface's fq qdiscs to honour.
	// The classifier then holds the buckets itself: see [Classifier.SetPace].
	Stamp
)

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
	steering Steering
	objects  objects
	buckets  []uint16 // By flow.
	counters counters
	// These are by bucket. The last two are empty except under Stamp.
	meters mapped[meter]
	pacers mapped[pacer]
	held   []heldBytes
}

// Load compiles spec into a program in the kernel. It attaches nothing.
func Load(spec Spec) (*Classifier, error) {
	m, err := prepareMachine()
	if err != nil {
		return nil, err
	}
	return loadFor(m, spec)
}

func loadFor(m machine, spec Spec) (*Classifier, error) {
	if spec.Steering > Stamp {
		return nil, fmt.Errorf("there is no way of steering numbered %d", spec.Steering)
	}
	trees, err := newForest(spec)
	if err != nil {
		return nil, err
	}
	c := &Classifier{steering: spec.Steering, buckets: make([]uint16, len(spec.Flows))}
	lastBucket := 0
	for i, flow := range spec.Flows {
		c.buckets[i] = flow.Bucket
		lastBucket = max(lastBucket, int(flow.Bucket))
	}
	if lastBucket > 0 && spec.Steering == Divert && spec.Return == 0 {
		return nil, errors.New("flows have buckets, but there is no device for them to return from")
	}
	c.counters.layout = newCounterLayout(m.cpus, len(spec.Flows), lastBucket)
	if err := c.load(m, spec, trees); err != nil {
		return nil, errors.Join(explainLoadError(err), c.Close())
	}
	return c, nil
}

func (c *Classifier) load(m machine, spec Spec, trees *forest) error {
	collection, err := loadBpf()
	if err != nil {
		return err
	}
	var parts bpfSpecs
	if err := collection.Assign(&parts); err != nil {
		return err
	}
	parts.Cells.MaxEntries = uint32(len(trees.cells))
	buckets := uint32(c.counters.layout.buckets)
	parts.Meters.MaxEntries, parts.Bursts.MaxEntries = buckets, ringSpec().MaxEntries
	if spec.Steering == Stamp {
		parts.Pacers.MaxEntries, parts.PacerLocks.MaxEntries, parts.Connections.MaxEntries = buckets, buckets, connections
	}
	err = errors.Join(
		parts.Ethernet.Set(spec.Ethernet),
		c.counters.layout.configure(&parts),
		parts.MustUnclone.Set(m.mustUnclone),
		parts.ReturnIfindex.Set(uint32(spec.Return)),
		parts.Steering.Set(spec.Steering),
		parts.Roots.Set(trees.rootTable()),
	)
	if err != nil {
		return err
	}
	if err := c.objects.load(collection, m.readsInPlace, spec.Bursts); err != nil {
		return err
	}
	indices := make([]uint32, len(trees.cells))
	for i := range indices {
		indices[i] = uint32(i)
	}
	if _, err = c.objects.cells.BatchUpdate(indices, trees.cells, nil); err != nil {
		return err
	}
	const readWrite = syscall.PROT_READ | syscall.PROT_WRITE
	if spec.Steering == Stamp {
		c.held = make([]heldBytes, buckets)
		err = c.pacers.open(c.objects.pacers, readWrite)
	}
	return errors.Join(err, c.meters.open(c.objects.meters, readWrite), c.counters.open(c.objects.counters, syscall.PROT_READ))
}

// explainLoadError puts the causes that an operator can do something about in plain words.
func explainLoadError(err error) error {
	var rejected *ebpf.VerifierError
	switch {
	case errors.Is(err, ebpf.ErrNotSupported), errors.Is(err, syscall.ENOSYS):
		return fmt.Errorf("the kernel lacks eBPF features that Fairway needs (Linux 5.10 or later, "+
			"built with CONFIG_BPF_SYSCALL): %w", err)
	case errors.As(err, &rejected) && len(rejected.Log) > 0:
		return fmt.Errorf("the kernel rejected the eBPF program: %w", err)
	case errors.Is(err, syscall.EPERM):
		// The library's own message blames the limit on locked memory alone.
		return errors.New("the kernel does not let this process load eBPF programs: " +
			"it needs CAP_BPF and CAP_NET_ADMIN outside any user namespace, no seccomp filter against bpf(2), " +
			"and before Linux 5.11 enough locked memory (ulimit -l, or LimitMEMLOCK in a unit)")
	}
	return fmt.Errorf("loading the eBPF program: %w", err)
}

// Programs are the file descriptors of a classifier's programs.
type Programs struct {
	Classify, Returned, Bucket int
}

// Programs are for package shaper to attach. They are valid until Close.
func (c *Classifier) Programs() Programs {
	return Programs{Classify: c.objects.filter.FD(), Returned: c.objects.back.FD(), Bucket: c.objects.bucket.FD()}
}

// Close releases this process's hold on the program.
func (c *Classifier) Close() error {
	c.objects.close()
	return errors.Join(c.counters.close(), c.meters.close(), c.pacers.close())
}
