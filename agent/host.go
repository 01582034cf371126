package agent

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/fairway-net/fairway/internal/control"
	"github.com/fairway-net/fairway/internal/text/suggest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

const (
	// verifyEvery is how soon damage to the kernel's state is noticed.
	verifyEvery = time.Second
	// replaceEvery bounds the work on a router whose routes never rest.
	replaceEvery = 200 * time.Millisecond
)

// host keeps a port on every interface that the node's links and flows need, as
// those come and go. Flows are numbered as the node's own, in the file's order.
// Failures show among the problems, and are retried.
type host struct {
	node   string
	exempt []network.Match
	dryRun bool
	log    *slog.Logger
	// kernel is nil on a node that has only ever priced budgets or served NATS.
	kernel *kernel

	file  *network.File
	flows []hostFlow
	links []hostLink
	ports map[string]*port

	problems problems
	// stale says that interfaces or routes have changed since checkedAt, and
	// failed that an interface could not be set up then.
	stale, failed         bool
	checkedAt, measuredAt time.Time
}

type hostFlow struct {
	index  int // In the file.
	iface  string
	bucket uint16
	setting
}

// setting is what a bucket should be.
type setting struct {
	rate      network.Rate
	roundTrip time.Duration
}

type hostLink struct {
	index int // In the file.
	// iface is empty for a budget.
	iface string
}

func newHost(config Config, exempt []network.Match) *host {
	return &host{
		node: config.Node, exempt: exempt, dryRun: config.DryRun, log: config.Log,
		ports: map[string]*port{}, problems: problems{}, measuredAt: time.Now(),
	}
}

// prepare gets the right to change the kernel, if the plan needs that, and
// changes nothing.
func (h *host) prepare(plan *control.Plan) (err error) {
	measures := slices.ContainsFunc(plan.LinksOf(h.node), func(i int) bool { return plan.File.Links[i].Interface != "" })
	if h.kernel == nil && (measures || len(plan.FlowsOf(h.node)) > 0) {
		h.kernel, err = openKernel()
	}
	return err
}

// configure puts a plan in force, with its first rates. An interface that is not
// there yet is no error: it is set up when it comes.
func (h *host) configure(plan *control.Plan, settings []setting) error {
	// A flow keeps its bucket, and with it the packets in its queue.
	earlier, taken := map[string]hostFlow{}, map[uint16]bool{}
	for _, flow := range h.flows {
		earlier[h.file.Flows[flow.index].Name], taken[flow.bucket] = flow, true
	}
	h.file, h.flows, h.links = plan.File, nil, nil
	free := uint16(1)
	for i, index := range plan.FlowsOf(h.node) {
		flow, known := earlier[plan.File.Flows[index].Name]
		if !known {
			for taken[free] {
				free++
			}
			flow.bucket, taken[free] = free, true
		}
		flow.index, flow.setting = index, settings[i]
		h.flows = append(h.flows, flow)
	}
	for _, index := range plan.LinksOf(h.node) {
		h.links = append(h.links, hostLink{index: index})
	}
	if h.kernel == nil {
		return nil
	}
	h.place()
	return h.reconcile()
}

// dropLeftovers restores the interfaces that an earlier agent used and this one
// does not.
func (h *host) dropLeftovers() error {
	var restored []string
	var err error
	if h.kernel != nil {
		restored, err = h.kernel.sweep(h.indices())
	} else {
		// This node needs no privileges, and may share its namespace with an agent.
		restored, _ = Cleanup()
	}
	if len(restored) > 0 {
		h.log.Info("removed what an earlier agent left", "interfaces", strings.Join(restored, ","))
	}
	return err
}

// maintain follows interfaces and routes, and repairs damage.
func (h *host) maintain() {
	if h.kernel == nil {
		return
	}
	h.stale = h.kernel.Changed() || h.stale
	since := time.Since(h.checkedAt)
	if h.stale && (since >= verifyEvery || since >= replaceEvery && !h.failed) {
		h.stale = false
		h.place()
	} else if since < verifyEvery {
		return
	}
	_ = h.reconcile() // Its errors are among the problems.
}

// wanted gives the flows to shape on each interface that needs a port.
func (h *host) wanted() map[string][]int {
	wanted := map[string][]int{}
	for _, link := range h.links {
		wanted[link.iface] = nil
	}
	for i, flow := range h.flows {
		if wanted[flow.iface] = append(wanted[flow.iface], i); h.dryRun {
			wanted[flow.iface] = nil
		}
	}
	delete(wanted, "")
	return wanted
}

// reconcile makes the ports what they should be.
func (h *host) reconcile() (err error) {
	wanted, before := h.wanted(), maps.Clone(h.ports)
	for name := range before {
		if _, ok := wanted[name]; !ok {
			delete(h.ports, name)
		}
	}
	h.problems.clear("interface ")
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		failure := h.ensurePort(name, wanted[name])
		if errors.Is(failure, shaper.ErrNoInterface) {
			delete(h.ports, name)
			names, _ := h.kernel.Interfaces()
			failure = fmt.Errorf("waiting for interface %s, which does not exist%s", name, suggest.Hint(name, slices.Sorted(maps.Values(names))))
		} else {
			err = errors.Join(err, failure)
		}
		if p := h.ports[name]; failure == nil {
			failure = p.trouble()
		}
		h.problems.set("interface "+name, failure)
	}
	h.failed = err != nil
	inUse := h.indices()
	for name, p := range before {
		if h.ports[name] == p {
			continue
		}
		if failure := h.closePort(p, !inUse[p.Index]); failure != nil {
			h.log.Error("could not restore an interface", "interface", name, "error", failure)
		}
	}
	if h.checkedAt = time.Now(); !maps.Equal(before, h.ports) {
		// New classifiers count from zero, so the sample starts again.
		h.measure(nil)
	}
	return err
}

func (h *host) ensurePort(name string, shaped []int) error {
	if p := h.ports[name]; p != nil {
		damage := p.Verify()
		if damage == nil && h.fits(p, shaped) {
			p.file = h.file
			return p.setRates(h.flows)
		}
		if damage != nil && !errors.Is(damage, shaper.ErrNoInterface) && !h.failed {
			h.log.Warn("setting an interface up again", "interface", name, "reason", damage)
		}
	}
	p, err := h.openPort(name, shaped)
	if err != nil {
		return err
	}
	h.ports[name] = p
	h.log.Info("attached", "interface", name, "shaped_flows", len(shaped))
	conflicts, err := p.Conflicts()
	for _, conflict := range conflicts {
		h.log.Warn(conflict, "interface", name)
	}
	return err
}

func (h *host) indices() map[int]bool {
	indices := map[int]bool{}
	for _, p := range h.ports {
		indices[p.Index] = true
	}
	return indices
}

// closePort restores the interface too, unless another port has taken it over.
func (h *host) closePort(p *port, restore bool) error {
	err := p.detach()
	if err == nil && restore {
		_, err = h.kernel.Remove(p.Index)
	}
	return errors.Join(err, p.classifier.Close())
}

// apply sets every bucket.
func (h *host) apply(settings []setting) {
	for i, s := range settings {
		h.flows[i].setting = s
	}
	for name, p := range h.ports {
		if p.file != h.file {
			continue // It could not be set up anew, and keeps its last rates.
		}
		if err := p.setRates(h.flows); err != nil {
			h.problems.set("interface "+name, err)
			h.stale = true
		}
	}
}

// rate is a bucket's rate in the kernel, or 0 if it is not there.
func (h *host) rate(flow int) network.Rate {
	if h.dryRun {
		return h.flows[flow].rate
	}
	if p := h.ports[h.flows[flow].iface]; p != nil {
		return p.Rate(h.flows[flow].bucket)
	}
	return 0
}

// restore leaves the namespace as if no agent had run.
func (h *host) restore() (err error) {
	if h.kernel == nil {
		return nil
	}
	for _, p := range h.ports {
		err = errors.Join(err, h.closePort(p, true))
	}
	clear(h.ports)
	// A port that failed half-way may have left something too.
	_, failure := h.kernel.sweep(nil)
	return errors.Join(err, failure)
}

func (h *host) close() error {
	if h.kernel == nil {
		return nil
	}
	return h.kernel.close()
}
