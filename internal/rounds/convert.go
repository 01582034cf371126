package rounds

import (
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/solver"
)

func demandToWire(link string, d solver.Demand) wire.LinkDemand {
	return wire.LinkDemand{Link: link, Load: d.Load, Reserved: d.Reserved, Slope: d.Slope, Held: d.Held, Drift: d.Drift, Average: d.Average}
}

func demandFromWire(d *wire.LinkDemand) solver.Demand {
	return solver.Demand{Load: d.Load, Reserved: d.Reserved, Slope: d.Slope, Held: d.Held, Drift: d.Drift, Average: d.Average}
}

func quoteToWire(link string, q solver.Quote) wire.LinkQuote {
	return wire.LinkQuote{Link: link, Price: q.Price, Scale: q.Scale}
}

func quoteFromWire(q *wire.LinkQuote) solver.Quote {
	return solver.Quote{Price: q.Price, Scale: q.Scale}
}
