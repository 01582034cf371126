package topology

func (g *graph) readGraphML(root *element) error {
	top, err := onlyGraph(root)
	if err != nil {
		return err
	}
	for _, path := range [][]string{{"hyperedge"}, {"node", "graph"}} {
		if found := top.all(path...); len(found) > 0 {
			return faultf(found[0].line, "hyperedges and nested graphs cannot be imported; flatten the graph first")
		}
	}
	// Key ids differ between files. Under its key's name, a datum reads as in GML.
	names := map[string]string{}
	defaults := map[string]map[string]string{"node": {}, "edge": {}}
	for _, key := range root.all("key") {
		name := key.value("attr.name")
		names[key.value("id")] = name
		for kind, values := range defaults {
			if scope := key.value("for"); scope == kind || scope == "all" || scope == "" {
				values[name] = key.value("default")
			}
		}
	}
	for _, datum := range top.all("data") {
		if names[datum.value("key")] == "Creator" {
			datum.name = "Creator"
		}
	}
	for kind, values := range defaults {
		for _, item := range top.all(kind) {
			for _, datum := range item.all("data") {
				datum.name = names[datum.value("key")]
			}
			for _, name := range zooAttributes {
				if values[name] != "" {
					item.children = append(item.children, &element{name: name, text: values[name]})
				}
			}
		}
	}
	return g.readZoo(top, top.value("edgedefault") == "directed")
}
