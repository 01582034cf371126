// Package systemd holds Fairway's unit files and the agent's side of them:
// readiness, the watchdog and the journal's format.
// Outside a service, its notifications do nothing.
package systemd

import (
	"context"
	"fmt"

	"github.com/coreos/go-systemd/v22/daemon"
)

// Ready says that the limits are in force.
func Ready() error { return notify(daemon.SdNotifyReady) }

// Stopping says that the agent has begun to restore the host.
func Stopping() error { return notify(daemon.SdNotifyStopping) }

// Watchdog gives a function that tells systemd of progress, until ctx ends. It
// never blocks, as a notification would while systemd is busy. The first of a run
// of failures goes to warn.
func Watchdog(ctx context.Context, warn func(error)) (alive func()) {
	beats := make(chan struct{}, 1)
	go func() {
		failing := false
		for {
			select {
			case <-ctx.Done():
				return
			case <-beats:
			}
			err := notify(daemon.SdNotifyWatchdog)
			if err != nil && !failing {
				warn(err)
			}
			failing = err != nil
		}
	}()
	return func() {
		select {
		case beats <- struct{}{}:
		default:
		}
	}
}

func notify(state string) error {
	if _, err := daemon.SdNotify(false, state); err != nil {
		return fmt.Errorf("notifying systemd: %w", err)
	}
	return nil
}
