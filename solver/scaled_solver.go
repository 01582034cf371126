package solver

import (
	"runtime"
	"slices"
)

const (
	// entriesPerCore is the number of entries of C for which another core
	// saves more than waking it costs.
	entriesPerCore = 25_000
	// batchSize is the number of flows that a core certifies at a time.
	batchSize = 1024
)

// scaledSolver runs the steppers of [Scaled] in memory, in synchronous rounds. It
// calls the stages of Answer itself, so that cores can share each stage and a
// block's demand is priced while it is still in the cache.
type scaledSolver struct {
	capacities []float64
	flows      *scaledFlows
	blocks     []blockStepper
	quotes     []Quote

	// fullRound is whether this round looks at the idle links too.
	fullRound bool
	// safeRates holds the rates of the last full round, grown by safeGrowth, and
	// exceeded says for each block of flows whether one is above its safe rate.
	safeRates []float64
	exceeded  []bool

	pool *workerPool
	// workspaces has an entry for each worker of the pool.
	workspaces []*workspace
	// The jobs are bound once, as binding a method allocates.
	answerJob, stepJob func(worker, chunk int)
}

// newScaledSolver starts a valid problem cold. The caller must close the pool.
func newScaledSolver(p Problem, reserved reservation) *scaledSolver {
	flows := newScaledFlows(p)
	flows.active = flows.all.emptyCopy()
	reserved.zeroStarvedFlows(p, &flows.flowSet)
	s := &scaledSolver{
		capacities: p.Capacities,
		flows:      flows,
		blocks:     make([]blockStepper, flows.all.linkBlocks.count()),
		quotes:     make([]Quote, len(p.Capacities)),
		safeRates:  make([]float64, len(p.Flows)),
		exceeded:   make([]bool, flows.all.flowBlocks.count()),
		pool:       newWorkerPool(max(1, min(runtime.GOMAXPROCS(0), len(flows.links)/entriesPerCore))),
	}
	for i := range s.blocks {
		s.blocks[i] = newBlockStepper(flows, i, s.capacities, s.quotes)
	}
	for range s.pool.size {
		s.workspaces = append(s.workspaces, newWorkspace(flows))
	}
	s.answerJob, s.stepJob = s.answer, s.step
	return s
}

// round runs one round. Beside the links' residual it returns the mean of
// |1 − load/b| weighted by λb, to which the gap is roughly proportional.
func (s *scaledSolver) round() (residual, meanImbalance float64) {
	s.pool.run(s.flows.all.flowBlocks.count(), s.answerJob)
	s.fullRound = s.needsFullRound()
	s.pool.run(len(s.blocks), s.stepJob)
	var imbalance, capacityValue float64
	for i := range s.blocks {
		b := s.blocks[i].stats
		residual = max(residual, b.residual)
		imbalance += b.imbalance
		capacityValue += b.capacityValue
	}
	return residual, clamp(imbalance/capacityValue, 0, maxValue)
}

func (s *scaledSolver) answer(worker, flowBlock int) {
	from, to := s.flows.all.flowBlocks.bounds(flowBlock)
	rates, mins, safeRates := s.flows.rates[from:to], s.flows.mins[from:to], s.safeRates[from:to]
	if s.fullRound {
		// The flag and the rates are still those of the last round.
		for i, x := range rates {
			safeRates[i] = mins[i] + safeGrowth*(x-mins[i])
		}
	}
	s.flows.answerBlock(flowBlock, s.quotes, s.workspaces[worker].sums)
	above := 0
	for i, x := range rates {
		above += oneIf(x > safeRates[i])
	}
	s.exceeded[flowBlock] = above > 0
}

func (s *scaledSolver) needsFullRound() bool {
	// Drift counts on idle links too, and no safe rate bounds it.
	needed := s.flows.proximals != nil || slices.Contains(s.exceeded, true)
	for i := range s.blocks {
		needed = needed || s.blocks[i].needsPartition()
	}
	return needed
}

func (s *scaledSolver) step(worker, linkBlock int) {
	if s.fullRound {
		s.blocks[linkBlock].stepAll(s.workspaces[worker])
	} else {
		s.blocks[linkBlock].stepActive(s.workspaces[worker])
	}
}
