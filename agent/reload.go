package agent

import (
	"context"
	"errors"
	"reflect"

	"github.com/fairway-net/fairway/internal/planner"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// preparedReload is a later version of the file that is ready to use, or why it is not.
type preparedReload struct {
	plan *planner.Plan
	err  error
	done func(error)
}

// prepareReloads does the slow part of each reload beside the loop.
func prepareReloads(ctx context.Context, config Config) <-chan preparedReload {
	prepared := make(chan preparedReload)
	go func() {
		for {
			var next preparedReload
			select {
			case <-ctx.Done():
				return
			case r, open := <-config.Reloads:
				if !open {
					return
				}
				next.err, next.done = r.Err, r.Done
				if next.err == nil {
					next.plan, next.err = planReload(r.File, config.File)
				}
			}
			select {
			case <-ctx.Done():
			case prepared <- next:
			}
		}
	}()
	return prepared
}

func planReload(file, first *network.File) (*planner.Plan, error) {
	if file.Name != first.Name || !reflect.DeepEqual(file.NATS, first.NATS) {
		return nil, errors.New("a change to `network` or `nats` takes a restart")
	}
	if err := Check(file); err != nil {
		return nil, err
	}
	return planner.NewPlan(file, solver.Options{})
}

// reload returns an error only if the agent cannot go on.
func (l *loop) reload(next preparedReload) error {
	if next.err == nil {
		next.err = l.datapath.Prepare(next.plan.Catalog)
	}
	if next.done != nil {
		defer next.done(next.err)
	}
	l.diagnosis.reloadErr = next.err
	if next.err != nil {
		l.config.Log.Error("refused the new network file; the old one stays in force", "error", next.err)
		return nil
	}
	if next.plan.Digest == l.plan.Digest {
		l.config.Log.Info("reloaded; the network file has not changed")
		return nil
	}
	if err := l.node.Reload(next.plan, l.now()); err != nil {
		return err
	}
	l.adopt(next.plan)
	// An interface that fails shows among the problems, and is tried again.
	_ = l.datapath.Configure(next.plan.Catalog, l.settings())
	l.logPlan("reloaded")
	return nil
}
