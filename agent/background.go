package agent

// background runs solves of the whole network beside the loop, which takes what finishes
// each from the channel.
type background struct {
	finished chan func()
	stopped  chan struct{}
}

func newBackground() background { return background{make(chan func()), make(chan struct{})} }

func (b background) start(solve func() (finish func())) {
	go func() {
		select {
		case b.finished <- solve():
		case <-b.stopped:
		}
	}()
}

// stop drops the results of those that still run.
func (b background) stop() { close(b.stopped) }
