package control

import (
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/internal/scheduler"
	"github.com/fairway-net/fairway/network"
)

// linkScheduler is the scheduler of one of the node's links.
type linkScheduler struct {
	scheduler.Scheduler
	name string
	// available is what the link had for it at the latest sample.
	available network.Rate
}

// configureSchedulers keeps those of the links that keep their names.
func (n *Node) configureSchedulers(c *catalog.Catalog) []*scheduler.Scheduler {
	earlier := map[string]*linkScheduler{}
	for _, s := range n.schedulers {
		earlier[s.name] = s
	}
	n.schedulers = nil
	var all []*scheduler.Scheduler
	for _, link := range c.LinksOf(n.config.Name) {
		s := earlier[link.Name]
		if s == nil {
			s = &linkScheduler{name: link.Name}
		}
		s.Configure(c, link)
		s.available = s.Rate
		n.schedulers, all = append(n.schedulers, s), append(all, &s.Scheduler)
	}
	return all
}

func (n *Node) observeSchedulers(traffic *sample.Traffic) {
	for i, s := range n.schedulers {
		rearranged, toTell := s.Observe(&traffic.Links[i], traffic.Elapsed, n.now)
		if rearranged {
			n.pricer.Change()
		}
		for _, node := range toTell {
			n.pricer.Repeat(node, n.now)
		}
		if s.IsInForce() {
			s.available = n.pricer.Schedulable(i, n.now)
		}
	}
}

func (n *Node) updateSchedulers() {
	for i, s := range n.schedulers {
		if len(s.Classes) == 0 {
			continue
		}
		rate := s.available
		if limit, limited := n.allocator.SchedulerLimit(s.name); limited {
			rate = min(rate, limit)
		}
		if s.Update(rate, n.pricer.Price(i), sources{n}, n.now) {
			n.schedulersGeneration++
		}
	}
}

// sources is the [scheduler.Sources] of a node.
type sources struct{ *Node }

func (s sources) RoundTrip(node string) time.Duration { return s.pricer.RoundTrip(node) }

func (s sources) Ceiling(f *catalog.Flow) network.Rate {
	if f.Node != s.config.Name {
		return model.Unlimited
	}
	return s.allocator.Ceiling(f.Index)
}

// Schedule gives what the scheduler of link i hands out, and its classes. Those follow
// [catalog.Catalog.Schedulable], and are the node's to change.
func (n *Node) Schedule(i int) (network.Rate, []scheduler.Class) {
	return n.schedulers[i].Rate, n.schedulers[i].Classes
}
