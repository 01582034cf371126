package main

import (
	"context"
	"errors"
	"os"
	"sync"

	"github.com/fairway-net/fairway/agent"
	"github.com/fairway-net/fairway/network"
)

// reloader hands the agent later versions of its file.
type reloader struct {
	path    string
	reloads chan agent.Reload
	// turn keeps an older reading from overtaking a newer one.
	turn sync.Mutex
}

// follow reloads on each signal. The agent logs the outcome.
func (r *reloader) follow(ctx context.Context, signals <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
			_ = r.reload(ctx)
		}
	}
}

func (r *reloader) load() (*network.File, error) {
	if r.path == stdinPath {
		return nil, errors.New("the network file came from standard input, which cannot be read again; restart the agent to change it")
	}
	return network.Load(r.path, network.Live)
}

// reload waits for the agent's verdict.
func (r *reloader) reload(ctx context.Context) error {
	r.turn.Lock()
	defer r.turn.Unlock()
	verdict := make(chan error, 1)
	file, err := r.load()
	select {
	case r.reloads <- agent.Reload{File: file, Err: err, Done: func(refusal error) { verdict <- refusal }}:
	case <-ctx.Done():
	}
	select {
	case refusal := <-verdict:
		return refusal
	case <-ctx.Done():
		return errors.New("the agent is stopping")
	}
}
