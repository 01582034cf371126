package network

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// decodePlace reads the node and interface of a link or flow.
func (d *decoder) decodePlace(s *section) (node, iface string) {
	scalar(d, s, keyNode, &node, d.parseNode)
	scalar(d, s, keyInterface, &iface, parseInterface)
	d.file.origin.forAgents = d.file.origin.forAgents || s.values[keyInterface] != nil
	return node, iface
}

// parseNode keeps one copy of each name, however many flows repeat it.
func (d *decoder) parseNode(s string) (string, error) {
	if node, ok := d.nodes[s]; ok {
		return node, nil
	}
	node, err := parseName(s)
	if err != nil {
		return "", err
	}
	d.nodes[node] = node
	if len(d.nodes) == maxNodes+1 {
		return "", fmt.Errorf("%s is one more than the limit of %d nodes", quote(s), maxNodes)
	}
	return node, nil
}

// decodeRole reads the node that is the NATS server or the coordinator, after
// all links and flows. That node need not have any, so a new name is refused
// only if it looks like a typo: agents would wait for it for ever.
func (d *decoder) decodeRole(s *section, k key, into *string) {
	scalar(d, s, k, into, func(name string) (string, error) {
		if _, known := d.nodes[name]; !known && checkName(name) == nil {
			for _, node := range slices.Sorted(maps.Keys(d.nodes)) {
				if isTypo(name, node) {
					return "", fmt.Errorf("%s has no link or flow; did you mean %s? If not, give it a more distinct name",
						quote(name), quote(node))
				}
			}
		}
		return d.parseNode(name)
	})
}

// isTypo reports whether two names differ only in case and punctuation, or by
// one letter dropped, added or swapped with its neighbour. A changed letter or
// digit is no typo: that is how r1 and r2, or rack-a and rack-b, are told apart.
func isTypo(a, b string) bool {
	a, b = bareName(a), bareName(b)
	if len(a) > len(b) {
		a, b = b, a
	}
	if a == b || len(a) < 4 {
		return a == b
	}
	i := 0
	for i < len(a) && a[i] == b[i] {
		i++
	}
	if isDigit(b[i]) || b[i] == '-' {
		return false
	}
	if len(a) < len(b) {
		return a[i:] == b[i+1:]
	}
	return i+1 < len(a) && a[i] == b[i+1] && a[i+1] == b[i] && a[i+2:] == b[i+2:]
}

// bareName drops case and punctuation, except where that would join two
// numbers: r1-11 is not r11-1.
func bareName(name string) string {
	var bare []byte
	for i, c := range []byte(strings.ToLower(name)) {
		if c != '-' && c != '_' {
			bare = append(bare, c)
		} else if i > 0 && i+1 < len(name) && isDigit(name[i-1]) && isDigit(name[i+1]) {
			bare = append(bare, '-')
		}
	}
	return string(bare)
}
