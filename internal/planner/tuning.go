package planner

const (
	// Every node solves for the safe rates by itself, and they must add up. They fit
	// the links even if the iterations run out.
	safeTolerance  = 1e-7
	safeIterations = 1000
	// liveSmoothing is FGM's default. Less would cost linear flows more rounds than a
	// live network can wait for.
	liveSmoothing = 0.01
)
