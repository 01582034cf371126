package view

import (
	"fmt"
	"math"
	"strings"

	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/rounds"
	"github.com/fairway-net/fairway/network"
)

// reason says what holds the flow.
func (e *explanation) reason() {
	switch f := e.flow; {
	case f.presence != live:
		e.absence()
	case f.inFallback():
		e.fallback()
	case !f.Matched:
		e.say(caution, "No packet has matched it since its agent started. If it should have traffic, check its match and "+
			"its interface: a match sees packets as they leave, after NAT, and the first flow in the file that matches takes them.")
	case f.LimitedBy == rounds.ByMax:
		e.say(plain, "Its own max limits it, and no link does.")
	case f.LimitedBy == rounds.ByDemand:
		e.demand()
	default:
		e.bottleneck()
	}
}

func (e *explanation) absence() {
	switch f := e.flow; f.presence {
	case awaited:
		e.say(plain, "Its first report has not come yet.")
	case stopped:
		e.say(alarm, "The agent of "+f.Node+" has stopped and removed its buckets, so nothing shapes the flow. Links count it as unmanaged load.")
	case unreported:
		e.say(alarm, "The agent of "+f.Node+" is running but does not report it. If the flow is new, give that agent this file and reload it.")
	default:
		e.say(alarm, "Node "+f.Node+" is silent. If its agent crashed, the flow keeps its last bucket; if it is cut off from NATS, the flow "+
			"is held to its safe rate; if it was stopped or never started, nothing shapes the flow. Links count it as unmanaged load.")
	}
}

func (e *explanation) fallback() {
	f := e.flow
	var missing []string
	for _, name := range f.Path {
		if l := e.link(name); l.presence != live {
			missing = append(missing, strings.TrimSuffix(name+" on "+l.Node, " on "))
		}
	}
	const held = " So it is held to its safe rate at most: its share with every flow in the file active."
	switch {
	case len(missing) > 0:
		e.say(alarm, "It is in fallback, since no price comes from "+some(missing)+"."+held)
	case f.spec.Path == nil && !e.node(f.Node).degraded():
		e.say(caution, "It is in fallback: a new flow is held to a cautious share for about a second, while its path is learned.")
	default:
		e.say(alarm, "It is in fallback, since the agent of "+f.Node+" lacks a price for its path."+held)
	}
}

func (e *explanation) demand() {
	f := e.flow
	u := f.spec.Utility
	switch {
	case u.Type == network.Quadratic && u.C > 0 && f.Measured > 0.95*float64(model.Rate(u.A/u.C)):
		e.say(plain, "Its utility peaks at "+model.Rate(u.A/u.C).String()+" (a/c), so it asks for no more even for free. A higher a or a lower c would raise it.")
	case len(f.Path) == 0:
		e.say(plain, "Only its own demand limits it: it crosses no link of the network file.")
	default:
		e.say(plain, "Its own demand limits it: it sends less than it may, and what it leaves goes to the others. "+
			"If it should be faster, look at the sender, the receiver and any loss between them.")
	}
}

func (e *explanation) bottleneck() {
	f, l := e.flow, e.link(e.flow.LimitedBy)
	text := "Link " + l.Name + " limits it."
	if l.presence == live {
		text += fmt.Sprintf(" That link carries %s of %s, with %.3g%% kept as headroom", rateText(l.Load), rateText(l.Capacity), 100*e.file.Headroom)
		if l.Unmanaged > 0.01*l.Capacity {
			text += " and " + rateText(l.Unmanaged) + " taken by unmanaged traffic"
		}
		text += "."
	}
	e.say(plain, text)

	unbounded := e.model(f)
	unbounded.Min, unbounded.Max = 0, 0
	asks, least := float64(model.Rate(unbounded.Wants(f.Price))), float64(f.spec.Min)
	text = "The prices on its path add up to " + priceText(f.Price) + " per Mbit/s"
	switch {
	case least > 0 && f.Rate < noticeable*least && asks < least:
		text += ", at which it would get only " + rateText(asks) + ". Its min holds it at " + rateText(least) + "."
	case f.spec.Utility.Type == network.Linear:
		text += fmt.Sprintf(". With linear utility it gets rate only while that is not above its weight, %.4g.", f.spec.Weight)
	case math.Abs(asks-f.Rate) > 0.1*f.Rate:
		text += ". That alone does not account for its rate, as happens while prices move and for a flow that is priced out."
	case f.spec.Utility.Type == network.Log:
		text += fmt.Sprintf(", and it asks for its weight over that price: %.4g / %s = %s.", f.spec.Weight, priceText(f.Price), rateText(asks))
	default:
		text += ", at which its utility asks for " + rateText(asks) + "."
	}
	e.say(plain, text)
}

// borrowing says why the flow can send more than its rate.
func (e *explanation) borrowing() {
	f := e.flow
	if !f.borrows() {
		return
	}
	text := "The allowed rate is its share, which it gets when the other flows are busy. Beyond that it borrows what they leave unused."
	if f.Measured > overload*f.Rate {
		text += " It sends " + rateText(f.Measured-f.Rate) + " more than its share, which is no fault."
	}
	e.say(plain, text)
}

// caveats are the faults that bear on this flow.
func (e *explanation) caveats() {
	f, n := e.flow, e.node(e.flow.Node)
	if f.presence == live && f.PathConflict != "" {
		e.say(caution, "Its traffic contradicts its declared path: the flow "+f.PathConflict+".")
	}
	if n.presence == live && n.DryRun {
		e.say(caution, "Node "+n.Name+" is in a dry run, so this rate is not enforced.")
	}
	if e.differs(n) {
		e.say(caution, "Node "+n.Name+" has another network file than this one, so the weights and limits here may not be those in force.")
	}
	owners := map[string]bool{n.Name: true}
	concerned := []*node{n}
	for _, name := range f.Path {
		if owner := e.link(name).Node; !owners[owner] {
			owners[owner], concerned = true, append(concerned, e.node(owner))
		}
	}
	for _, n := range concerned {
		if n.degraded() {
			e.say(caution, "Node "+n.Name+" is degraded: "+strings.Join(n.Problems, "; ")+".")
		}
	}
}
