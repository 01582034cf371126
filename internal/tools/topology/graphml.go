package topology

import (
	"cmp"
	"slices"
	"strings"
)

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
	keys := root.all("key")
	names := map[string]string{}
	for _, key := range keys {
		names[key.value("id")] = cmp.Or(key.value("attr.name"), key.value("id"))
	}
	for _, item := range slices.Concat([]*element{top}, top.all("node"), top.all("edge")) {
		for _, datum := range item.all("data") {
			// The graph's data stand beside its nodes and edges, and must not pass for them.
			if name := names[datum.value("key")]; item != top || !strings.EqualFold(name, "node") && !strings.EqualFold(name, "edge") {
				datum.name = name
			}
		}
	}
	for _, kind := range []string{"node", "edge"} {
		if err := addDefaults(top.all(kind), defaultsFor(kind, keys, names)); err != nil {
			return err
		}
	}
	return g.readAttributed(top, top.value("edgedefault") == "directed")
}

func defaultsFor(kind string, keys []*element, names map[string]string) (defaults []*element) {
	for _, key := range keys {
		if value := key.value("default"); value != "" && slices.Contains([]string{kind, "all", ""}, key.value("for")) {
			defaults = append(defaults, &element{name: names[key.value("id")], text: value, line: key.line})
		}
	}
	return defaults
}

// addDefaults gives each node or edge those that it has no value for.
func addDefaults(items, defaults []*element) error {
	if len(items)*len(defaults) > maxElements {
		return faultf(defaults[0].line, "the keys' defaults make more than %d attributes, which is the limit", maxElements)
	}
	for _, item := range items {
		has := map[string]bool{}
		item.children = slices.DeleteFunc(item.children, func(e *element) bool { return strings.TrimSpace(e.text) == "" })
		for _, attribute := range item.children {
			has[strings.ToLower(attribute.name)] = true
		}
		for _, d := range defaults {
			if name := strings.ToLower(d.name); !has[name] {
				item.children, has[name] = append(item.children, d), true
			}
		}
	}
	return nil
}
