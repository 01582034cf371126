// Package fake is a host in memory, for tests of the datapath and of what drives it. The
// datapath's contract test holds it to the behaviour of a real one.
package fake

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/hostnet"
	"github.com/fairway-net/fairway/network"
)

// leastRate is the one that a real bucket never goes under.
const leastRate = 8 * network.Kbit

// Local stands for the host itself in a route.
const Local = "local"

// Host is a network namespace. Like a real one, it outlasts those who open it.
type Host struct {
	// OpenErr, AttachErr and WriteErr fail those calls for as long as they are set.
	OpenErr, AttachErr, WriteErr error
	// BeforeAttach, if set, runs while the earlier pipeline is still in the path.
	BeforeAttach func()
	// Attaches, Writes and Lookups count the calls of Attach, SetBuckets and Exits.
	Attaches, Writes, Lookups int

	interfaces map[string]*Interface
	routes     map[netip.Prefix][]string
	changed    bool
	opened     *kernel
	bursts     chan datapath.BucketID
}

// Interface is one of a host's.
type Interface struct {
	AltName string
	Down    bool
	// Bypassed sends packets past the pipeline.
	Bypassed bool
	// Stuck makes its buckets swallow all packets, and Mute makes the interface itself do so.
	Stuck, Mute bool
	// Unshapeable refuses buckets, and damages those that are there.
	Unshapeable bool
	// Borrows gives buckets with shares their part of a scheduler's rate, as if all that have
	// ever had a packet wanted more. Without it they have their rates, as with departure times.
	Borrows bool
	// Parent is the interface that its packets pass next, if any.
	Parent      string
	Tunnel, VRF bool
	// RootLimit is reported, and not enforced.
	RootLimit hostnet.Limit
	// RootQueue is reported too.
	RootQueue datapath.Queue

	sent     uint64
	pipeline *pipeline
}

// NewHost has the named interfaces, and no routes.
func NewHost(interfaces ...string) *Host {
	h := &Host{interfaces: map[string]*Interface{}, routes: map[netip.Prefix][]string{}, bursts: make(chan datapath.BucketID, 1)}
	for _, name := range interfaces {
		h.Add(name)
	}
	return h
}

// Add makes a new interface, in place of any of that name.
func (h *Host) Add(name string) { h.interfaces[name], h.changed = &Interface{}, true }

// Remove deletes an interface.
func (h *Host) Remove(name string) {
	delete(h.interfaces, name)
	h.changed = true
}

// Interface is nil if there is none of that name.
func (h *Host) Interface(name string) *Interface { return h.interfaces[name] }

// SetRoute routes a prefix by any number of interfaces, or by [Local].
func (h *Host) SetRoute(prefix string, names ...string) {
	h.routes[netip.MustParsePrefix(prefix)], h.changed = names, true
}

// Damage takes the pipeline off an interface, as another tool might.
func (h *Host) Damage(name string) { h.interfaces[name].pipeline = nil }

// Send offers an interface bytes for a port, spread over a time. Of a match, only the
// destination ports count, if it has any. A bucket drops what exceeds its rate, and then all the rest has waited.
func (h *Host) Send(name string, port uint16, bytes uint64, over time.Duration) {
	i := h.interfaces[name]
	if i.pipeline != nil && !i.Bypassed {
		bytes = i.pipeline.pass(port, bytes, over)
	}
	if !i.Mute {
		i.sent += bytes
	}
	if i.Parent != "" {
		h.Send(i.Parent, port, bytes, over)
	}
}

// Sent is the bytes that the interface has transmitted.
func (i *Interface) Sent() uint64 { return i.sent }

// String shows what is attached: a line for each interface, with each bucket's ID, flow and rate.
func (h *Host) String() string {
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(h.interfaces)) {
		if p := h.interfaces[name].pipeline; p != nil {
			line := name + ":"
			for _, b := range p.spec.Buckets {
				line += fmt.Sprintf(" %d=%s@%.3g", b.ID, p.spec.Flows[b.Flow].Name, float64(p.Rate(b.ID)/network.Mbit))
			}
			lines = append(lines, line)
		}
	}
	return strings.Join(lines, "\n")
}

// Open is a [datapath.Opener].
func (h *Host) Open() (datapath.Kernel, error) {
	if h.OpenErr != nil {
		return nil, h.OpenErr
	}
	if h.opened != nil {
		return nil, errors.New("an agent is running in this network namespace")
	}
	h.opened, h.changed = &kernel{h}, false
	return h.opened, nil
}

type kernel struct{ host *Host }

func (k *kernel) Close() error {
	k.host.opened = nil
	return nil
}

func (k *kernel) Changed() (changed bool) {
	changed, k.host.changed = k.host.changed, false
	return changed
}

func (k *kernel) Interfaces() ([]string, error) {
	return slices.Sorted(maps.Keys(k.host.interfaces)), nil
}

func (k *kernel) Name(name string) string {
	for own, i := range k.host.interfaces {
		if i.AltName == name {
			return own
		}
	}
	return name
}

func (k *kernel) CheckInterface(name string, shape bool) error {
	if i := k.host.interfaces[name]; i != nil && shape && i.Unshapeable {
		return fmt.Errorf("%s cannot be shaped", name)
	}
	return nil
}

func (k *kernel) Describe(name string) (*hostnet.Interface, error) {
	i := k.host.interfaces[name]
	if i == nil {
		return nil, nil
	}
	found := &hostnet.Interface{MTU: 1500, Tunnel: i.Tunnel, VRF: i.VRF}
	for ; i.Parent != ""; i = k.host.interfaces[i.Parent] {
		found.Lower = append(found.Lower, i.Parent)
	}
	return found, nil
}

func (k *kernel) Exits(destinations []netip.Prefix) (map[netip.Prefix]hostnet.Exits, error) {
	h, all := k.host, map[netip.Prefix]hostnet.Exits{}
	h.Lookups++
	for _, dst := range destinations {
		var exits hostnet.Exits
		for _, route := range slices.SortedFunc(maps.Keys(h.routes), netip.Prefix.Compare) {
			for _, name := range h.routes[route] {
				exits.Local = exits.Local || name == Local && route.Overlaps(dst) && route.Bits() <= dst.Bits()
				if route.Overlaps(dst) && h.interfaces[name] != nil && !slices.Contains(exits.Interfaces, name) {
					exits.Interfaces = append(exits.Interfaces, name)
				}
			}
		}
		if exits.Local {
			exits.Interfaces = nil
		}
		all[dst] = exits
	}
	return all, nil
}

func (k *kernel) RootLimit(name string) (limit hostnet.Limit, _ error) {
	if i := k.host.interfaces[name]; i != nil {
		limit = i.RootLimit
	}
	return limit, nil
}

func (k *kernel) Attach(at datapath.Attachment, spec datapath.Spec) (datapath.Pipeline, error) {
	h, i := k.host, k.host.interfaces[at.Interface]
	h.Attaches++
	switch {
	case at.Direction != datapath.Out:
		return nil, fmt.Errorf("%s: %w", at, datapath.ErrIncoming)
	case i == nil:
		return nil, fmt.Errorf("%s: %w", at, datapath.ErrNoInterface)
	case i.Unshapeable && len(spec.Buckets) > 0:
		return nil, k.CheckInterface(at.Interface, true)
	case h.AttachErr != nil:
		return nil, h.AttachErr
	case h.BeforeAttach != nil:
		h.BeforeAttach()
	}
	n := len(spec.Flows)
	spec.Buckets = slices.Clone(spec.Buckets)
	i.pipeline = &pipeline{
		kernel: k, name: at.Interface, iface: i, spec: spec,
		counts: datapath.Counts{Offered: make([]uint64, n), Sent: make([]uint64, n), Waited: make([]uint64, n)},
		queues: map[datapath.BucketID]datapath.Queue{},
	}
	return i.pipeline, nil
}

func (k *kernel) Sweep() (restored []string, _ error) {
	for name, i := range k.host.interfaces {
		if i.pipeline != nil && i.pipeline.kernel != k {
			i.pipeline, restored = nil, append(restored, name)
		}
	}
	slices.Sort(restored)
	return restored, nil
}

func (k *kernel) Bursts() <-chan datapath.BucketID { return k.host.bursts }
