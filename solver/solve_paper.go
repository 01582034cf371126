package solver

import "context"

// The iterations grow by 1/certifyDivisor between two computations of the gap, so
// those are few, and a run goes on for at most 3% longer than it had to.
const certifyDivisor = 32

// paperSolver is one of the paper's methods, set up in memory.
type paperSolver struct {
	// iterate takes one iteration, of so many oracle calls.
	iterate func()
	calls   int
	// prepare, if not nil, brings the certifier's answers and quotes up to date.
	prepare   func()
	certifier *certifier
	// iterationsPerRound is the number of iterations that cost as much as a round.
	iterationsPerRound int
}

func solveFGM(ctx context.Context, p Problem, reserved reservation, opts Options) (Result, error) {
	m := len(p.Capacities)
	flows := newFGMFlows(p, opts.Smoothing)
	links, err := NewFGMLinks(make([]float64, m), flows.constants(m, opts))
	if err != nil {
		return Result{}, err
	}
	reserved.zeroStarvedFlows(p, &flows.flowSet)
	for i := range flows.flows {
		if flows.flows[i].hi == 0 {
			flows.terms[i].hi = 0
		}
	}
	quotes, demand := make([]Quote, m), make([]Demand, m)
	return paperSolver{
		iterate: func() {
			flows.Answer(quotes, demand)
			links.Step(demand, p.Capacities, quotes)
		},
		calls: len(p.Flows), iterationsPerRound: 1,
		certifier: newCertifier(&flows.flowSet, p.Capacities, quotes, reserved, newWorkerPool(1)),
	}.solve(ctx, opts)
}

func solveMirror(ctx context.Context, p Problem, reserved reservation, opts Options) (Result, error) {
	centre, err := newCentre(p, opts)
	if err != nil {
		return Result{}, err
	}
	m := len(p.Capacities)
	flows, links := &mirrorFlows{newFlowSet(p), centre.Rate}, NewMirrorLinks(m)
	reserved.zeroStarvedFlows(p, &flows.flowSet)
	for i := range p.Flows {
		centre.SetActive(i, !reserved.starves(&p.Flows[i]))
	}
	quotes, demand := make([]Quote, m), make([]Demand, m)
	return paperSolver{
		iterate: func() {
			if order, ok := centre.Next(); ok {
				centre.Apply(order.reply(&p.Flows[order.Flow]))
			}
		},
		prepare: func() {
			flows.Answer(quotes, demand)
			links.Step(demand, p.Capacities, quotes)
			for l := range quotes {
				quotes[l].Price = centre.Price(l)
			}
		},
		calls: min(1, len(p.Flows)), iterationsPerRound: max(1, len(p.Flows)),
		certifier: newCertifier(&flows.flowSet, p.Capacities, quotes, reserved, newWorkerPool(1)),
	}.solve(ctx, opts)
}

func (m paperSolver) solve(ctx context.Context, opts Options) (r Result, err error) {
	nextCertify := m.iterationsPerRound
	for r.Status == Running {
		m.iterate()
		r.Iterations++
		r.OracleCalls += int64(m.calls)
		err = ctx.Err()
		switch {
		case err != nil:
			r.Status = Interrupted
		case r.Iterations == opts.MaxIterations:
			r.Status = IterationLimit
		}
		due := r.Iterations == nextCertify || r.Status != Running
		observed := opts.observes(r.Iterations)
		if !due && !observed {
			continue
		}
		if m.prepare != nil {
			m.prepare()
		}
		m.certifier.certify(&r)
		if due {
			nextCertify += max(m.iterationsPerRound, nextCertify/certifyDivisor)
			if r.Gap <= opts.Tolerance {
				r.Status, err = Converged, nil
			}
		}
		opts.finishResult(&r, m.certifier, observed)
	}
	return r, err
}
