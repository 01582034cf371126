package view

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

const (
	solvingLimit = 5 * time.Second
	// noticeable is the least gain that is not noise in the measurements.
	noticeable = 1.01
)

type remedy struct {
	what   string
	change func(*scenario)
}

// remedies lists the changes that are worth asking about.
func (e *explanation) remedies() []remedy {
	f, spec := e.flow, e.flow.spec
	noMax := remedy{"it had no max", func(c *scenario) { c.flows[0].Max = 0 }}
	switch {
	case len(f.Path) == 0:
		return nil
	case f.LimitedBy == rounds.ByMax:
		return []remedy{noMax}
	case f.inFallback():
		return []remedy{{"it had every price and sent all it could", func(*scenario) {}}}
	case f.LimitedBy == rounds.ByDemand || !f.Matched:
		return []remedy{{"it sent all it could", func(*scenario) {}}}
	}
	all := []remedy{{fmt.Sprintf("its weight were %.4g, not %.4g", 2*spec.Weight, spec.Weight), func(c *scenario) { c.flows[0].Weight *= 2 }}}
	least := network.Rate(1.5 * f.Rate)
	tooNarrow := func(name string) bool {
		i, known := e.linkIndex[name]
		return known && float64(least)*f.share(name) > 0.95*e.links[i].Capacity
	}
	if least > spec.Min && (spec.Max == 0 || least <= spec.Max) && !slices.ContainsFunc(f.Path, tooNarrow) {
		all = append(all, remedy{"its min were " + least.String(), func(c *scenario) { c.flows[0].Min = model.Mbit(least) }})
	}
	bottlenecks := e.bottlenecks()
	for _, i := range bottlenecks[:min(len(bottlenecks), 3)] {
		l := &e.links[i]
		all = append(all, remedy{fmt.Sprintf("%s had %s", l.Name, rateText(2*l.Capacity)), func(c *scenario) { c.capacities[i] *= 2 }})
		if l.Unmanaged > 0.01*l.Capacity {
			all = append(all, remedy{l.Name + " had no unmanaged load", func(c *scenario) { c.unmanaged[i] = 0 }})
		}
	}
	if len(bottlenecks) > 1 {
		all = append(all, remedy{"its whole path were twice as fast", func(c *scenario) {
			for _, i := range c.flows[0].Path {
				c.capacities[i] *= 2
			}
		}})
	}
	if len(e.competitors) > 0 {
		name := e.competitors[0].Name
		all = append(all, remedy{name + " stopped", func(c *scenario) {
			if at := slices.Index(c.names, name); at > 0 {
				c.flows = slices.Delete(c.flows, at, at+1)
			}
		}})
	}
	return all
}

// bottlenecks indexes the links that make up the flow's price: the one that limits
// it, and then the dearest.
func (e *explanation) bottlenecks() (found []int) {
	f := e.flow
	cost := func(i int) float64 { return e.links[i].Price * f.share(e.links[i].Name) }
	for _, name := range f.Path {
		i, known := e.linkIndex[name]
		if known && name != f.LimitedBy && e.links[i].presence == live && e.links[i].used() > 0.5 && cost(i) > 0.01*f.Price {
			found = append(found, i)
		}
	}
	slices.SortStableFunc(found, func(a, b int) int { return cmp.Compare(cost(b), cost(a)) })
	if i, known := e.linkIndex[f.LimitedBy]; known {
		found = slices.Insert(found, 0, i)
	}
	return found
}

// whatIf solves the network again for each remedy.
func (e *explanation) whatIf(ctx context.Context) {
	remedies := e.remedies()
	if len(remedies) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, solvingLimit)
	defer cancel()
	e.heading("What would raise it")
	present := e.scenario(e.flow)
	base, err := present.rate(ctx)
	if err != nil {
		e.say(caution, "No figures can be given: "+e.describe(err, present)+".")
		return
	}
	// Comparing one solution with another keeps the model's error out of the gains.
	from := base
	if f := e.flow; f.LimitedBy == rounds.ByDemand || !f.Matched {
		from = f.Measured
	} else if f.inFallback() {
		from = f.Rate
	}
	var rows []row
	for _, r := range remedies {
		rate, err := present.with(r.change).rate(ctx)
		var overbooked *solver.LinkError
		cells := []span{{text: r.what}, {text: rateText(rate)}, {"none", faint}}
		switch {
		case errors.As(err, &overbooked):
			cells[1] = span{"does not fit", faint}
		case err != nil:
			cells[1], cells[2] = span{"not solved", faint}, unknown
		case rate > 10*from:
			cells[2] = span{"over 10×", good}
		case rate > noticeable*from:
			cells[2] = span{"+" + percent(rate/from-1), good}
		}
		rows = append(rows, row{cells: cells})
	}
	e.table([]column{{title: "IF"}, {title: "IT WOULD GET", figure: true}, {title: "GAIN", figure: true, spare: 1}}, rows)
	note := "These are optima for the present demand, paths and unmanaged load."
	if from == base {
		note += " With no change, the optimum is " + rateText(base) + "."
	}
	if slices.ContainsFunc(e.flow.Path, func(name string) bool { return e.link(name).presence != live }) {
		note += " A silent link is taken to have no unmanaged load."
	}
	e.say(faint, note)
}

// describe puts names to the solver's numbers.
func (e *explanation) describe(err error, c scenario) string {
	var ofLink *solver.LinkError
	var ofFlow *solver.FlowError
	switch {
	case errors.As(err, &ofLink):
		return fmt.Sprintf("on link %s, %v", e.links[ofLink.Link].Name, ofLink.Err)
	case errors.As(err, &ofFlow):
		return fmt.Sprintf("for flow %s, %v", c.names[ofFlow.Flow], ofFlow.Err)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Sprintf("solving the network takes over %s here", solvingLimit)
	}
	return err.Error()
}
