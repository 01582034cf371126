// Package catalog says what exists in a network: its nodes, links and flows, and the
// routes of those flows.
//
// A link is identified by its name, and a flow by its [FlowID]. Both stay the same from
// one version of the network file to the next, so they are what all lasting state is
// kept under. A position holds only within one [Catalog].
package catalog

import (
	"fmt"
	"slices"

	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

// FlowID identifies a flow on every node, and in every version of the file.
type FlowID = wire.FlowID

// Flow is a flow of the file.
type Flow struct {
	*network.Flow
	ID FlowID
	// Position is its place in the file, which is the order in which matches are tried
	// and the order of the solver's flows.
	Position int
	// Index is its place among the flows of its node.
	Index int
}

// IsLinear reports whether the flow's utility is, so that no price tells how much it wants.
func (f *Flow) IsLinear() bool {
	return f.Utility.Type == network.Linear || f.Utility.Type == network.Quadratic && f.Utility.C == 0
}

// LearnsPath reports whether the file leaves the flow's path to be learned.
func (f *Flow) LearnsPath() bool { return f.Path == nil }

// Link is a link of the file.
type Link struct {
	*network.Link
	// Position is its place in the file, and what a path calls it.
	Position int
	// Usable is its capacity less the headroom.
	Usable network.Rate
}

// IsBudget reports whether the link has no interface, so that nothing measures it.
func (l *Link) IsBudget() bool { return l.Interface == "" }

// Catalog is one version of the network file, indexed. It does not change, so
// goroutines and simulated nodes can share one. All lists are in the file's order.
type Catalog struct {
	File  *network.File
	Flows []Flow
	Links []Link
	// Digest tells versions of the file apart, whatever their comments and layout.
	Digest uint32

	nodes      map[string]*node
	flowByID   map[FlowID]*Flow
	linkByName map[string]*Link
	// declaredOn has the flows whose declared paths cross each link.
	declaredOn     [][]*Flow
	learnsPaths    bool
	nodesWithFlows []string
	declared       *Routing
}

type node struct {
	flows       []*Flow
	links       []*Link
	learnsPaths bool
}

// New needs a node on every link and flow.
func New(file *network.File) (*Catalog, error) {
	c := &Catalog{
		File: file, Flows: make([]Flow, len(file.Flows)), Links: make([]Link, len(file.Links)), Digest: digest(file),
		nodes: map[string]*node{}, flowByID: make(map[FlowID]*Flow, len(file.Flows)), linkByName: make(map[string]*Link, len(file.Links)),
		declaredOn: make([][]*Flow, len(file.Links)),
	}
	c.declared = &Routing{c, map[FlowID]Route{}}
	for _, name := range file.Nodes() {
		c.nodes[name] = &node{}
	}
	for i := range file.Links {
		link := &c.Links[i]
		*link = Link{Link: &file.Links[i], Position: i, Usable: file.Usable(file.Links[i])}
		owner := c.node(link.Node)
		c.linkByName[link.Name], owner.links = link, append(owner.links, link)
	}
	for i := range file.Flows {
		c.Flows[i] = Flow{Flow: &file.Flows[i], ID: wire.IDOf(file.Flows[i].Name), Position: i}
		if err := c.addFlow(&c.Flows[i]); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (c *Catalog) addFlow(flow *Flow) error {
	if other := c.flowByID[flow.ID]; other != nil {
		return fmt.Errorf("the names of flows %q and %q have the same hash, so agents cannot tell them apart; rename one", other.Name, flow.Name)
	}
	owner := c.node(flow.Node)
	if owner.flows == nil {
		c.nodesWithFlows = append(c.nodesWithFlows, flow.Node)
	}
	flow.Index = len(owner.flows)
	c.flowByID[flow.ID], owner.flows = flow, append(owner.flows, flow)
	if flow.LearnsPath() {
		owner.learnsPaths, c.learnsPaths = true, true
	}
	for _, link := range flow.Path {
		c.declaredOn[link] = append(c.declaredOn[link], flow)
	}
	return nil
}

// node gives one with no links or flows for a name that is not in the file.
func (c *Catalog) node(name string) *node {
	if n := c.nodes[name]; n != nil {
		return n
	}
	return &node{}
}

// HasNode reports whether the file names a node.
func (c *Catalog) HasNode(name string) bool { return c.nodes[name] != nil }

// NodesWithFlows lists the nodes that shape any.
func (c *Catalog) NodesWithFlows() []string { return c.nodesWithFlows }

// Flow is nil if the file has no such flow.
func (c *Catalog) Flow(id FlowID) *Flow { return c.flowByID[id] }

// Link is nil if the file has no such link.
func (c *Catalog) Link(name string) *Link { return c.linkByName[name] }

// FlowsOf lists the flows that a node shapes.
func (c *Catalog) FlowsOf(node string) []*Flow { return c.node(node).flows }

// LinksOf lists the links that a node prices.
func (c *Catalog) LinksOf(node string) []*Link { return c.node(node).links }

// DeclaredOn lists the flows whose declared paths cross a link.
func (c *Catalog) DeclaredOn(link *Link) []*Flow { return c.declaredOn[link.Position] }

// Schedulable makes a list of the flows that a link's scheduler may queue: those that may cross the link,
// of any node if the file says to schedule it, and otherwise of its own.
func (c *Catalog) Schedulable(link *Link) (flows []*Flow) {
	consider := func(f *Flow) {
		if f.LearnsPath() || slices.Contains(f.Path, link.Position) {
			flows = append(flows, f)
		}
	}
	switch {
	case link.IsBudget():
	case link.Schedule:
		for i := range c.Flows {
			consider(&c.Flows[i])
		}
	default:
		for _, f := range c.FlowsOf(link.Node) {
			consider(f)
		}
	}
	return flows
}

// LearnsPaths reports whether a node has a flow whose path is not declared.
func (c *Catalog) LearnsPaths(node string) bool { return c.node(node).learnsPaths }

// HasLearnedPaths reports whether any node has.
func (c *Catalog) HasLearnedPaths() bool { return c.learnsPaths }
