package datapath

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/text/suggest"
)

const (
	// verifyEvery is how soon damage to the kernel's state is noticed. It also spaces the
	// attempts after a failure, which are changes to interfaces themselves.
	verifyEvery = time.Second
	// relocateEvery bounds the work on a router whose routes never rest.
	relocateEvery = 200 * time.Millisecond
)

// syncState is how the kernel stands to the desired state. The package comment has a diagram.
type syncState uint8

const (
	inSync syncState = iota
	// outdated says that flows and links must be located again.
	outdated
	// failed says that an attachment could not be set up.
	failed
	failedOutdated
)

func (s syncState) isOutdated() bool { return s == outdated || s == failedOutdated }
func (s syncState) hasFailed() bool  { return s == failed || s == failedOutdated }

func (s syncState) afterChange() syncState {
	if s.hasFailed() {
		return failedOutdated
	}
	return outdated
}

// interval is the time from one reconciliation to the next.
func (s syncState) interval() time.Duration {
	if s == outdated {
		return relocateEvery
	}
	return verifyEvery
}

// Maintain follows interfaces and routes, and repairs damage. Call it after each sample.
func (d *Datapath) Maintain() {
	if d.kernel == nil {
		return
	}
	if d.kernel.Changed() {
		d.state = d.state.afterChange()
	}
	if d.config.Now()-d.reconciledAt < d.state.interval() {
		return
	}
	if d.state.isOutdated() || d.locateFailed {
		d.locate()
	}
	_ = d.reconcile() // Its errors are among the problems.
}

// reconcile makes the pipelines what they should be. It attaches before it detaches, so
// that a flow which moves is never without a bucket. It fails only for an attachment that
// is needed; the others' failures are among the problems.
func (d *Datapath) reconcile() (err error) {
	before := maps.Clone(d.pipelines)
	maps.DeleteFunc(d.pipelines, func(at Attachment, _ *pipeline) bool { return d.layouts[at] == nil })
	clear(d.attachmentProblems)
	next := inSync
	byName := func(a, b Attachment) int { return cmp.Compare(a.String(), b.String()) }
	for _, at := range slices.SortedFunc(maps.Keys(d.layouts), byName) {
		switch failure := d.ensure(at, d.layouts[at]); {
		case failure == nil:
		case errors.Is(failure, ErrNoInterface):
			delete(d.pipelines, at)
			names, _ := d.kernel.Interfaces()
			d.attachmentProblems[at] = fmt.Errorf("waiting for interface %s, which does not exist%s", at.Interface, suggest.Hint(at.Interface, names))
		case errors.Is(failure, errOnlyCounted):
			d.attachmentProblems[at], next = failure, failed
		case d.layouts[at].needed:
			d.attachmentProblems[at], next, err = failure, failed, errors.Join(err, failure)
		default:
			d.attachmentProblems[at], next = fmt.Errorf("flow %s has a route by %s and is not shaped there (give it an `interface` if it never goes that way): %w",
				d.layouts[at].leaving[0].Name, at, failure), failed
		}
	}
	for at, p := range before {
		if d.pipelines[at] != p {
			d.retire(p)
		}
	}
	for i := range d.flows {
		for j := range d.flows[i].exits {
			e := &d.flows[i].exits[j]
			e.pipeline = d.pipelines[e.attachment]
		}
	}
	for i := range d.links {
		d.links[i].pipeline = d.pipelines[d.links[i].attachment]
	}
	d.diagnose()
	d.state, d.reconciledAt = next, d.config.Now()
	return err
}

var errOnlyCounted = errors.New("its flows pass without a limit")

// ensure gives an attachment its pipeline. Where buckets would lose packets, that only counts.
func (d *Datapath) ensure(at Attachment, l *layout) error {
	shaped := d.findShaped(at, l)
	err := d.ensureBuckets(at, l, shaped)
	if err == nil || len(shaped) == 0 {
		return err
	}
	if refusal := d.kernel.CheckInterface(at.Interface, true); refusal != nil && d.ensureBuckets(at, l, nil) == nil {
		return fmt.Errorf("%w; until then %w", refusal, errOnlyCounted)
	}
	return err
}

// ensureBuckets keeps a pipeline that is intact and still fits, and otherwise attaches another.
func (d *Datapath) ensureBuckets(at Attachment, l *layout, shaped []shaped) error {
	log := d.config.Log
	if p := d.pipelines[at]; p != nil {
		damage := p.verify()
		if damage == nil && d.fits(p, l, shaped) {
			p.adopt(l, shaped)
			return d.write(p)
		}
		if damage != nil && !errors.Is(damage, ErrNoInterface) && !d.state.hasFailed() {
			log.Warn("setting an interface up again", "interface", at.String(), "reason", damage)
		}
	}
	p, err := d.attach(at, l, shaped)
	if err != nil {
		return err
	}
	d.pipelines[at] = p
	log.Info("attached", "interface", at.String(), "shaped_flows", len(shaped))
	conflicts, err := p.Conflicts()
	for _, conflict := range conflicts {
		log.Warn(conflict, "interface", at.String())
	}
	return err
}

// retire detaches a pipeline, and keeps its last bytes for the next sample.
func (d *Datapath) retire(p *pipeline) {
	if err := p.detach(); err != nil {
		d.config.Log.Error("could not restore an interface", "interface", p.attachment.String(), "error", err)
		return
	}
	d.carry(p)
}
