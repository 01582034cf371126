// Package lab runs any network file as a testbed in network namespaces, with real
// agents and real traffic.
//
// A [Plan] adapts the file to one machine, a [Lab] is that plan built, and [Run] is
// the usual experiment on one.
package lab

import (
	"crypto/rand"
	"errors"
	"os"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
)

// Lab is a plan's hosts, links and routes. It lasts until Close, or until this
// process ends in any way.
type Lab struct {
	*Plan

	bed  testbed.Testbed
	host map[string]*testbed.Host
	// config is the path of the agents' network file.
	config  string
	agents  []*agent
	streams []*traffic.Stream // Nil for a flow that is off.
}

// Build starts neither agents nor traffic. It needs root.
func Build(plan *Plan) (*Lab, error) {
	l := &Lab{Plan: plan, host: map[string]*testbed.Host{}, streams: make([]*traffic.Stream, len(plan.File.Flows))}
	err := l.wire()
	if err == nil {
		err = l.writeConfig()
	}
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Lab) writeConfig() error {
	token, err := l.bed.File(rand.Text())
	if err != nil {
		return err
	}
	if l.config, err = l.bed.File(l.text(token)); err != nil {
		return err
	}
	return os.Chmod(token, 0o600) // Or the agents would warn of it.
}

// Close ends the traffic and the agents, and releases the namespaces.
func (l *Lab) Close() error {
	l.StopTraffic()
	return l.bed.Close()
}
