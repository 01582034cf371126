package network

// Purpose is a use that asks more of a file than to be valid.
type Purpose uint8

const (
	// Live is for agents, which need to know where each link and flow is and
	// which packets are a flow's, and can run a network only up to some size.
	Live Purpose = iota + 1
	// Offline is for solving without traffic: every path must be given, and
	// every rate bounded.
	Offline
	// Intended is Live for a file with a match, interface or nats key, and
	// Offline for any other.
	Intended
)

// Check returns an [*Error] if the file is unfit for the purpose.
func (f *File) Check(purpose Purpose) error {
	var r report
	f.check(&r, purpose)
	return r.err(f.origin.name)
}

func (f *File) check(r *report, purpose Purpose) {
	if purpose == Live || purpose == Intended && f.origin.forAgents {
		f.checkLive(r)
	} else {
		f.checkOffline(r)
	}
}

func (f *File) checkLive(r *report) {
	o := &f.origin
	if len(f.Links)+len(f.Flows) == 0 && !o.faulty.has(keyLinks, keyFlows) {
		r.addf(0, "there are no links and no flows")
	}
	if len(f.Links) > maxLiveLinks {
		r.addf(o.links.at(maxLiveLinks).line, "there are %d links; agents can run at most %d", len(f.Links), maxLiveLinks)
	}
	if len(f.Flows) > maxLiveFlows {
		r.addf(o.flows.at(maxLiveFlows).line, "there are %d flows; agents can run at most %d", len(f.Flows), maxLiveFlows)
	}
	if f.Method == Mirror && f.Coordinator == "" && !o.faulty.has(keyCoordinator) {
		r.addf(o.methodLine, "method mirror needs a coordinator: the node that decides the rates")
	}
	nodes := f.Nodes()
	if len(nodes) > maxLiveNodes {
		r.addf(f.lineOfNode(nodes[maxLiveNodes]), "there are %d nodes; agents can run at most %d", len(nodes), maxLiveNodes)
	}
	if len(nodes) > 1 && len(f.NATS.URLs) == 0 && !o.faulty.has(keyNATS) {
		r.addf(f.lineOfNode(nodes[1]), "nodes %s need a nats section with urls to reach each other",
			some(len(nodes), func(i int) string { return quote(nodes[i]) }))
	}
	f.checkEmbeddedServer(r, len(nodes))
	for i := 0; i < len(f.Links) && !r.full(); i++ {
		if m := o.links.at(i); f.Links[i].Node == "" && !m.faulty.has(keyNode) {
			r.addf(m.line, "%s: node is missing; agents need to know which of them prices the link", f.linkLabel(i))
		}
		if m := o.links.at(i); f.Links[i].Schedule && f.Links[i].Interface == "" && !m.faulty.has(keyInterface) {
			r.addf(m.line, "%s: schedule needs an interface to queue packets on, and a link without one is a budget; "+
				"give it an interface or remove schedule", f.linkLabel(i))
		}
		if name := f.Links[i].Name; name == "demand" || name == "max" || name == "fallback" {
			r.addf(o.links.at(i).line, "%s: in limited_by that word does not mean a link; choose another name, such as %s-link", f.linkLabel(i), name)
		}
	}
	for i := 0; i < len(f.Flows) && !r.full(); i++ {
		f.checkLiveFlow(r, i)
	}
}

func (f *File) checkLiveFlow(r *report, i int) {
	flow, m := &f.Flows[i], f.origin.flows.at(i)
	if flow.Node == "" && !m.faulty.has(keyNode) {
		r.addf(m.line, "%s: node is missing; agents need to know which of them shapes the flow", f.flowLabel(i))
	}
	switch {
	case m.faulty.has(keyMatch):
	case flow.Match == nil:
		r.addf(m.line, "%s: match is missing; agents need to know which packets are the flow's", f.flowLabel(i))
	case flow.Interface == "" && len(flow.Match.Dst) == 0 && !m.faulty.has(keyInterface):
		r.addf(m.line, "%s: interface is missing, and match has no dst whose route would give one", f.flowLabel(i))
	}
}

// lineOfNode finds the first link or flow of a node.
func (f *File) lineOfNode(node string) int32 {
	for i := range f.Links {
		if f.Links[i].Node == node {
			return f.origin.links.at(i).line
		}
	}
	for i := range f.Flows {
		if f.Flows[i].Node == node {
			return f.origin.flows.at(i).line
		}
	}
	return f.origin.coordinatorLine
}

func (f *File) checkOffline(r *report) {
	if len(f.Flows) == 0 && !f.origin.faulty.has(keyFlows) {
		r.addf(0, "there are no flows to find rates for")
	}
	for i := 0; i < len(f.Flows) && !r.full(); i++ {
		switch flow, m := &f.Flows[i], f.origin.flows.at(i); {
		case len(flow.Path) > 0 || m.faulty.has(keyPath):
		case flow.Path == nil:
			r.addf(m.line, "%s: path is missing; only running agents can learn it from traffic", f.flowLabel(i))
		case flow.Max == 0 && flow.Utility.Type != Quadratic && !m.faulty.has(keyMax, keyUtility):
			r.addf(m.line, "%s: its best rate is unbounded, since it crosses no link; give it a path or a max", f.flowLabel(i))
		}
	}
}
