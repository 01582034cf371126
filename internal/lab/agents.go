package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/fairway-net/fairway/internal/lab/testbed"
)

// How long the agents may take, all together, to start and to stop.
const (
	startTimeout = time.Minute
	stopTimeout  = 10 * time.Second
)

// agent is a `fairway run` process.
type agent struct {
	node    string
	process *testbed.Process
	log     *agentLog
}

// StartAgents runs this program's `run` command on every node, and waits until
// their limits are in force. It calls abort when one of them ends.
func (l *Lab) StartAgents(ctx context.Context, abort context.CancelCauseFunc) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	testbed.TakePrecedence()
	for _, node := range l.File.Nodes() {
		a := &agent{node: node, log: newAgentLog()}
		cmd := exec.Command(self, "run", "--config", l.config, "--node", node)
		cmd.Stderr = a.log
		if a.process, err = l.host[node].Start(cmd); err != nil {
			return err
		}
		go func() {
			<-a.process.Done()
			abort(fmt.Errorf("the agent on %s ended:\n%s", node, a.log))
		}()
		l.agents = append(l.agents, a)
	}
	deadline := time.After(startTimeout)
	for _, a := range l.agents {
		select {
		case <-a.log.running:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-deadline:
			return fmt.Errorf("the agent on %s did not start in %v:\n%s", a.node, startTimeout, a.log)
		}
	}
	return nil
}

// StopAgents returns an error unless they all exit with status 0.
func (l *Lab) StopAgents() (err error) {
	for _, a := range l.agents {
		a.process.Signal(syscall.SIGTERM)
	}
	defer time.AfterFunc(stopTimeout, func() {
		for _, a := range l.agents {
			a.process.Kill()
		}
	}).Stop()
	for _, a := range l.agents {
		if failure := a.process.Wait(); failure != nil {
			err = errors.Join(err, fmt.Errorf("the agent on %s did not stop cleanly: %w\n%s", a.node, failure, a.log))
		}
	}
	return err
}
