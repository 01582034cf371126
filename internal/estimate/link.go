package estimate

import (
	"maps"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// Link works out how much of one link is left for managed flows.
type Link struct {
	*catalog.Link
	// Counted says that the latest sample has counted the link.
	Counted bool
	Flows   FlowCounts

	file *network.File
	// dryRun says that nothing enforces this node's rates.
	dryRun bool
	// offPath measures traffic that belongs to no flow with this link on its path.
	offPath RateMeter
	// accounts keeps its order, so that sums do not vary from run to run.
	accounts  []*Account
	accountOf map[string]*Account
	backlog   backlog
}

func (l *Link) configure(plan *planner.Plan, link *catalog.Link) {
	l.Link, l.file = link, plan.File
	maps.DeleteFunc(l.accountOf, func(node string, _ *Account) bool { return !plan.HasNode(node) })
	l.accounts = slices.DeleteFunc(l.accounts, func(a *Account) bool { return !plan.HasNode(a.node) })
	for _, a := range l.accounts {
		a.safe = 0
	}
	for _, flow := range plan.DeclaredOn(link) {
		l.EnsureAccount(flow.Node).safe += plan.DeclaredSafeRate(flow)
	}
	for _, a := range l.accounts {
		if !a.Declared() {
			a.allowed = 0
		}
	}
}

// Account is nil for a node that has had nothing to do with the link.
func (l *Link) Account(node string) *Account { return l.accountOf[node] }

// EnsureAccount gives a node's account, which it starts if need be.
func (l *Link) EnsureAccount(node string) *Account {
	a := l.accountOf[node]
	if a == nil {
		a = &Account{node: node}
		l.accounts, l.accountOf[node] = append(l.accounts, a), a
	}
	return a
}

func (l *Link) add(s *sample.Link, elapsed time.Duration) {
	l.Counted = s.Counted
	l.Flows.add(s.Flows)
	offPath, total := s.Unmatched, s.Unmatched
	var last *Account // A file tends to list a node's flows together.
	for _, crossing := range s.Flows {
		total += crossing.Bytes
		flow := crossing.Flow
		if !flow.LearnsPath() && !slices.Contains(flow.Path, l.Position) {
			offPath += crossing.Bytes
			continue
		}
		if last == nil || last.node != flow.Node {
			last = l.EnsureAccount(flow.Node)
		}
		last.bytes += crossing.Bytes
	}
	l.offPath.Add(offPath, elapsed)
	for _, a := range l.accounts {
		a.measured.Add(a.bytes, elapsed)
		a.bytes = 0
	}
	if !l.dryRun {
		l.backlog.add(total, elapsed, l.Capacity)
	}
}

// Unmanaged is the load that no live agent answers for, and the variance of that estimate.
func (l *Link) Unmanaged(now time.Duration) (load network.Rate, noise float64) {
	load, noise = l.offPath.Rate(), l.offPath.noise()
	for _, a := range l.accounts {
		measured, allowed := a.measured.Rate(), max(a.peaks[0], a.peaks[1])
		switch {
		case !a.reported && l.IsBudget() && a.Declared():
			// A budget cannot be measured. The node has either died, and left its
			// buckets as they were, or fallen back.
			load += max(a.allowed, a.safe)
		case !a.reported:
			load, noise = load+measured+a.unseenRise(now), noise+a.measured.noise()
		case !l.dryRun && now > a.since+Horizon && measured > bucketTolerance*allowed+Trickle:
			// Packets that match a flow, but do not pass its bucket.
			load, noise = load+measured-allowed, noise+a.measured.noise()
		}
	}
	return load, noise
}

// Reported is what the live nodes say that their flows send.
func (l *Link) Reported() (sent network.Rate) {
	for _, a := range l.accounts {
		if a.reported {
			sent += a.sent
		}
	}
	return sent
}

// Deduction is what should come off the capacity, and how far that is from what does.
// Beyond the whole capacity, more makes no difference.
func (l *Link) Deduction(deducted network.Rate, now time.Duration) (network.Rate, Drift) {
	load, noise := l.Unmanaged(now)
	load += l.backlog.drainRate(l.Capacity)
	return load, Drift{min(load, l.Capacity) - min(deducted, l.Capacity), noise}
}

// Available is the capacity to share out after a deduction, given the minimums of the flows.
func (l *Link) Available(deducted, reserved network.Rate) network.Rate {
	var lost network.Rate
	for _, a := range l.accounts {
		if !a.reported && a.measured.Rate() <= bucketTolerance*max(a.allowed, a.safe) {
			lost += a.measured.Rate()
		}
	}
	return Available(l.file, l.Capacity, deducted, reserved, lost)
}

// Schedulable is the capacity for the link's scheduler. If that has every node's flows, it holds
// back those that no live agent answers for too, so only the load that bypasses it comes off.
func (l *Link) Schedulable(bypassing, reserved network.Rate, now time.Duration) network.Rate {
	if l.Schedule {
		return Available(l.file, l.Capacity, bypassing+l.backlog.drainRate(l.Capacity), reserved, 0)
	}
	deduction, _ := l.Deduction(0, now)
	return l.Available(deduction, reserved)
}

// Available is what a link of the file has for managed flows, beside its unmanaged
// load and given their minimums. Lost is the part of that load which stays within
// the buckets of lost nodes.
func Available(file *network.File, capacity, unmanaged, reserved, lost network.Rate) network.Rate {
	usable := file.Usable(network.Link{Capacity: capacity})
	// The least share is a defence against traffic that nobody shapes. That of a
	// lost node had its place on the link, and keeps it.
	least := min(capacity*network.Rate(file.LeastShare), usable-lost)
	return min(max(usable-unmanaged, least, reserved+capacity/besideMinimumsParts), usable)
}
