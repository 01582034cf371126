package topology

import "cmp"

func (g *graph) readSNDlibXML(root *element) error {
	s := &sndlib{
		unit:       root.value("meta", "unit"),
		hasModules: len(root.all("networkStructure", "links", "link", "additionalModules", "addModule")) > 0,
		hasRouting: len(root.all("demands", "demand", "admissiblePaths", "admissiblePath"))+len(root.all("demands", "demand", "maxPathLength")) > 0,
	}
	if s.unit != "" {
		s.unitLine = root.all("meta", "unit")[0].line
	}
	for _, e := range root.all("networkStructure", "nodes", "node") {
		s.nodes = append(s.nodes, node{e.line, e.value("id"), e.value("id")})
	}
	for _, e := range root.all("networkStructure", "links", "link") {
		s.links = append(s.links, amount{e.ends(), cmp.Or(e.value("preInstalledModule", "capacity"), "0")})
	}
	for _, e := range root.all("demands", "demand") {
		s.demands = append(s.demands, amount{e.ends(), e.value("demandValue")})
	}
	return g.addSNDlib(s)
}
