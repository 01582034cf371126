package datapath

import (
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/hostnet"
	"github.com/fairway-net/fairway/internal/sample"
	"github.com/fairway-net/fairway/network"
)

// usageTime is about how long an exit's usage looks back.
const usageTime = time.Second

// flow is one of the node's own.
type flow struct {
	*catalog.Flow
	// bucket is the same at each exit.
	bucket  BucketID
	setting Setting
	// lowest is the setting's rate at its lowest since the last sample.
	lowest network.Rate
	// exits is empty for a flow that has never had a route.
	exits []exit
	split splitter
	// seenOn has the interfaces on which its match has taken packets that passed none of its exits.
	seenOn []string
	// carried is what pipelines that have gone counted since the last sample.
	carried sample.Flow
	dropped dropCounter
}

// exit is an interface by which a flow can leave.
type exit struct {
	placement
	iface *hostnet.Interface
	// below has the flow's other exits that the same packets may pass next, nearest first.
	below []int
	guard guard
	// dropped is its bucket's last count.
	dropped uint64
	// place is that of its bucket among the pipeline's, if it has one.
	place int
	// latest is the latest sample's part.
	latest sample.Flow
	// usage is what has lately been sent, if the flow has other exits.
	usage network.Rate
}

func (e *exit) isAbove(at Attachment) bool { return slices.Contains(e.iface.Lower, at.Interface) }

// exit is nil if the flow does not leave there.
func (f *flow) exit(at Attachment) *exit {
	for i := range f.exits {
		if f.exits[i].attachment == at {
			return &f.exits[i]
		}
	}
	return nil
}

// setExits keeps what is known of the exits that stay.
func (f *flow) setExits(names []string, describe func(string) *hostnet.Interface) {
	exits := make([]exit, len(names))
	for i, name := range names {
		e := &exits[i]
		if earlier := f.exit(Attachment{name, Out}); earlier != nil {
			*e = *earlier
		}
		e.attachment, e.iface, e.below = Attachment{name, Out}, describe(name), nil
		if len(names) == 1 {
			break
		}
		for _, lower := range e.iface.Lower {
			if j := slices.Index(names, lower); j >= 0 {
				e.below = append(e.below, j)
			}
		}
	}
	f.exits = exits
	if len(exits) < 2 {
		f.split = splitter{}
	}
}

func (f *flow) set(setting Setting) {
	f.setting, f.split.allowed = setting, max(f.split.allowed, setting.Rate)
	f.lowest = min(f.lowest, setting.Rate)
}

// bucketSetting is that of each exit's bucket.
func (f *flow) bucketSetting() Setting {
	setting := f.setting
	setting.Rate *= f.split.part()
	return setting
}

func (f *flow) rateInForce() network.Rate {
	for _, e := range f.exits {
		if e.pipeline != nil && e.guard.state != released {
			return e.pipeline.Rate(f.bucket) / f.split.part()
		}
	}
	return 0
}

// addExits adds up the exits' latest samples. Packets that passed two of them, such as a
// VLAN and its parent, count once.
func (f *flow) addExits(sum *sample.Flow, elapsed time.Duration) {
	for i := range f.exits {
		s := &f.exits[i].latest
		sum.Offered, sum.Sent, sum.Waited = sum.Offered+s.Offered, sum.Sent+s.Sent, sum.Waited+s.Waited
	}
	if len(f.exits) < 2 {
		return
	}
	var unexplained [mostExits]uint64
	for i := range f.exits {
		unexplained[i] = f.exits[i].latest.Offered
	}
	for i := range f.exits {
		e := &f.exits[i]
		e.usage += (network.Rate(8*e.latest.Sent) - e.usage*network.Rate(elapsed.Seconds())) / network.Rate((usageTime + elapsed).Seconds())
		onward := e.latest.Sent
		for _, j := range e.below {
			twice := min(onward, unexplained[j])
			onward, unexplained[j] = onward-twice, unexplained[j]-twice
			sum.Offered, sum.Sent = sum.Offered-twice, sum.Sent-twice
		}
	}
	sum.Waited = min(sum.Waited, sum.Sent)
}

// updateSplit takes the sum of a sample, and reports whether the buckets must change.
func (f *flow) updateSplit(sent uint64, elapsed time.Duration) (moved bool) {
	before := f.split.part()
	if len(f.exits) > 1 {
		f.split.add(sent, elapsed, len(f.exits), f.exits[0].iface.MTU)
	}
	f.split.allowed, f.lowest = f.setting.Rate, f.setting.Rate
	return f.split.part() != before
}
