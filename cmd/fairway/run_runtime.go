package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// tuneRuntime fits Go's runtime to a small, long-lived process, unless the
// environment says otherwise.
func tuneRuntime() {
	// Each processor has its own caches in the allocator, and the agent is one loop.
	const mostProcessors = 4
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) > mostProcessors {
		runtime.GOMAXPROCS(mostProcessors)
	}
	// With so little garbage, collecting it twice as often costs next to nothing.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50)
	}
}
