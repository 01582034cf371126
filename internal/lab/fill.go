package lab

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/fairway-net/fairway/network"
)

// inventedNodes bounds the agents of a file that names none.
const inventedNodes = 16

// fillPaths stands in for the routes from which agents would learn a path, and
// bounds the flows that would otherwise take the whole machine.
func (p *Plan) fillPaths() {
	widest := network.Rate(0)
	for _, link := range p.File.Links {
		widest = max(widest, link.Capacity)
	}
	if widest == 0 {
		widest = 100 * network.Mbit
	}
	var guessed, bounded []string
	for i := range p.File.Flows {
		flow := &p.File.Flows[i]
		if flow.Path == nil {
			flow.Path, guessed = []int{}, append(guessed, flow.Name)
			exit := slices.IndexFunc(p.File.Links, func(link network.Link) bool {
				return link.Node == flow.Node && link.Interface != "" && (flow.Interface == "" || flow.Interface == link.Interface)
			})
			if exit >= 0 {
				flow.Path = []int{exit}
			}
		}
		if len(flow.Path) == 0 && flow.Max == 0 && flow.Utility.Type != network.Quadratic {
			flow.Max, bounded = max(widest, flow.Min), append(bounded, flow.Name)
		}
	}
	p.note("Flows without a path cross only the first link that they could leave their node by, if there is one", guessed)
	p.note(fmt.Sprintf("Flows that cross no link get a max of %v, before scaling", widest), bounded)
}

// fillNodes puts a flow where its path begins. Links that follow the same link on
// some paths begin at the same place, so they get the same node.
func (p *Plan) fillNodes() {
	links, origins := p.File.Links, origins(p.File)
	taken, invented := p.File.Nodes(), map[int]string{}
	var placedLinks, placedFlows []string
	for i := range links {
		if links[i].Node != "" {
			continue
		}
		if invented[origins[i]] == "" {
			invented[origins[i]] = unusedName("n"+strconv.Itoa(len(invented)%inventedNodes+1), taken)
		}
		links[i].Node, placedLinks = invented[origins[i]], append(placedLinks, links[i].Name)
	}
	for i := range p.File.Flows {
		flow := &p.File.Flows[i]
		if flow.Node != "" {
			continue
		}
		flow.Node, placedFlows = unusedName("n1", taken), append(placedFlows, flow.Name)
		if len(flow.Path) > 0 {
			flow.Node = links[flow.Path[0]].Node
		}
	}
	p.note("Links without a node get one, made up from the paths", placedLinks)
	p.note("Flows without a node start at that of their first link", placedFlows)

	// The file's own server may have no other job, and then needs no namespace.
	p.File.NATS = network.NATS{}
	if p.File.Method != network.Mirror {
		p.File.Coordinator = ""
	}
	p.File.NATS.Server = p.File.Nodes()[0]
	if p.File.Method == network.Mirror && p.File.Coordinator == "" {
		p.File.Coordinator = p.File.NATS.Server
		p.note("The coordinator is the first node", []string{p.File.Coordinator})
	}
}

// origins gives each link a number, which is equal for links that begin together.
func origins(file *network.File) []int {
	origin, successor := make([]int, len(file.Links)), map[int]int{}
	for i := range origin {
		origin[i] = i
	}
	for _, flow := range file.Flows {
		for hop := 1; hop < len(flow.Path); hop++ {
			before, link := flow.Path[hop-1], flow.Path[hop]
			if sibling, known := successor[before]; known && origin[sibling] != origin[link] {
				from, to := origin[link], origin[sibling]
				for i := range origin {
					if origin[i] == from {
						origin[i] = to
					}
				}
			}
			successor[before] = link
		}
	}
	return origin
}

// replaceInterfaces names the lab's own. A link without one is a budget only
// where others have one: problems and topologies name no interfaces at all.
func (p *Plan) replaceInterfaces() {
	live := slices.ContainsFunc(p.File.Links, func(link network.Link) bool { return link.Interface != "" }) ||
		slices.ContainsFunc(p.File.Flows, func(flow network.Flow) bool { return flow.Match != nil })
	var budgets, unscheduled, diverted []string
	for i := range p.File.Links {
		if link := &p.File.Links[i]; live && link.Interface == "" {
			budgets = append(budgets, link.Name)
			if link.Schedule {
				link.Schedule, unscheduled = false, append(unscheduled, link.Name)
			}
		} else {
			link.Interface = "link" + strconv.Itoa(i)
		}
	}
	for i := range p.File.Flows {
		flow := &p.File.Flows[i]
		flow.Interface = accessInterface
		if cables := p.cables(i); len(cables) > 0 && p.File.Links[cables[0]].Node == flow.Node {
			flow.Interface, diverted = p.File.Links[cables[0]].Interface, append(diverted, flow.Name)
		}
	}
	p.Notes = append(p.Notes, fmt.Sprintf("Interfaces, matches and NATS are the lab's own, whatever the file says. Node %s runs the server.", p.File.NATS.Server))
	p.note("Links without an interface stay budgets, which only the agents enforce", budgets)
	p.note("Budgets have no interface to queue packets on, so they lose their schedule", unscheduled)
	if p.File.ReplaceRootQdisc {
		p.note("Each link is a TBF root qdisc, which root_qdisc: replace leaves alone, so flows that start on a link are shaped through IFB", diverted)
	}
}

// cables is a flow's path without the budgets.
func (p *Plan) cables(flow int) []int {
	return slices.DeleteFunc(slices.Clone(p.File.Flows[flow].Path), func(link int) bool { return p.File.Links[link].Interface == "" })
}

func (p *Plan) placeHosts(receivers map[string]string) {
	p.hosts = p.File.Nodes()
	sink := unusedName("sink", p.hosts)
	for _, flow := range p.File.Flows {
		receiver, chosen := receivers[flow.Name]
		if !chosen {
			receiver = sink
		}
		p.receivers = append(p.receivers, receiver)
		if !slices.Contains(p.hosts, receiver) {
			p.hosts = append(p.hosts, receiver)
		}
	}
}

func unusedName(name string, taken []string) string {
	for slices.Contains(taken, name) {
		name += "_"
	}
	return name
}
