package wire

import "fmt"

// layout is the format: the header, and then the fields of the kind. What is here has
// been released, and can only be added to.
func (m *Message) layout(c *coder) {
	c.byte((*uint8)(&m.Kind))
	c.flag(&m.Ask)
	c.byte(&m.FastRounds)
	c.uint32(&m.FileDigest)
	c.byte(&m.Method)
	c.uint32(&m.PathsDigest)
	c.counter(&m.Epoch)
	c.uint32((*uint32)(&m.Boot))
	c.counter(&m.Seq)
	c.uint32((*uint32)(&m.AckBoot))
	c.counter(&m.Ack)
	c.uint32(&m.Clock)
	c.uint32(&m.Echo)
	c.counter(&m.Round)
	switch m.Kind {
	case Prices:
		c.counter(&m.Counted)
		list(c, &m.Quotes, c.quote)
		for i := 0; i < len(m.Quotes) && m.Revision() >= Schedulers; i++ {
			q := &m.Quotes[i]
			c.estimates(&q.Room)
			c.byte((*uint8)(&q.Scheduling))
			if q.Scheduling != Unscheduled {
				list(c, (*[]byte)(&q.States), c.byte)
			}
		}
	case Report:
		c.counter(&m.NewestRound)
		list(c, &m.Demands, func(d *LinkDemand) {
			c.name(&d.Link)
			c.amounts(&d.Load, &d.Reserved, &d.Average, &d.Granted)
			c.estimates(&d.Slope, &d.Held, &d.Drift, &d.Allowed, &d.Sent)
		})
	case Observations:
		list(c, &m.Observations, func(link *LinkObservation) {
			c.name(&link.Link)
			c.flag(&link.WholePeriod)
			list(c, &link.Flows, func(f *FlowObservation) {
				c.uint64((*uint64)(&f.Flow))
				c.flag(&f.Absent)
				c.counter(&f.Rate)
			})
		})
	case Routes:
		list(c, &m.Routes, func(r *Route) {
			c.uint64((*uint64)(&r.Flow))
			list(c, &r.Hops, func(h *Hop) {
				c.name(&h.Link)
				c.amounts(&h.Share)
			})
		})
	case Orders:
		list(c, &m.Orders, func(o *Order) {
			c.uint64((*uint64)(&o.Flow))
			c.counter(&o.Serial)
			c.amounts(&o.Rate, &o.Gain, &o.Cut)
		})
		list(c, &m.Averages, func(a *Average) {
			c.uint64((*uint64)(&a.Flow))
			c.amounts(&a.Mbit, &a.Price)
		})
		list(c, &m.Quotes, c.quote)
	case Replies:
		list(c, &m.Replies, func(r *Reply) {
			c.counter(&r.Serial)
			c.amounts(&r.Rate, &r.Min, &r.Bound)
		})
		c.flag(&m.HasState)
		list(c, &m.FlowDemands, func(d *FlowDemand) {
			c.uint64((*uint64)(&d.Flow))
			c.amounts(&d.Mbit)
		})
		list(c, &m.Capacities, func(l *LinkCapacity) {
			c.name(&l.Link)
			c.amounts(&l.Mbit)
		})
	case Goodbye, Beacon:
	default:
		if m.Revision() <= Current {
			c.fail(fmt.Errorf("unknown kind %d", m.Kind))
		}
	}
}

func (c *coder) quote(q *LinkQuote) {
	c.name(&q.Link)
	c.amounts(&q.Price, &q.Scale)
	c.estimates(&q.Growth)
}
