package solver

import (
	"sync"
	"sync/atomic"
)

// workerPool spreads numbered chunks of work over goroutines, without allocating.
// Chunks go to whichever worker is free, so a job whose result must not depend
// on timing keeps its sums by chunk and not by worker.
type workerPool struct {
	size int
	wake chan struct{}
	busy sync.WaitGroup

	job    func(worker, chunk int)
	chunks int
	next   atomic.Int64
}

// newWorkerPool starts size − 1 goroutines; the caller of run is worker 0. The
// pool must be closed.
func newWorkerPool(size int) *workerPool {
	p := &workerPool{size: size, wake: make(chan struct{}, size)}
	for worker := 1; worker < size; worker++ {
		go func() {
			for range p.wake {
				p.work(worker)
				p.busy.Done()
			}
		}()
	}
	return p
}

func (p *workerPool) close() { close(p.wake) }

// run calls job once for each chunk, and returns when all calls have.
func (p *workerPool) run(chunks int, job func(worker, chunk int)) {
	p.job, p.chunks = job, chunks
	p.next.Store(0)
	for range min(p.size, chunks) - 1 {
		p.busy.Add(1)
		p.wake <- struct{}{}
	}
	p.work(0)
	p.busy.Wait()
}

func (p *workerPool) work(worker int) {
	for {
		chunk := int(p.next.Add(1)) - 1
		if chunk >= p.chunks {
			return
		}
		p.job(worker, chunk)
	}
}
