package topology

import "strings"

// element is a part of an XML, GML or JSON document, or a row of a table.
// XML attributes are children too.
type element struct {
	name, text string
	line       int
	children   []*element
	// list is set for an array of JSON.
	list bool
}

// all gives the descendants at the end of a path of names, in any letter case.
func (e *element) all(path ...string) []*element {
	if len(path) == 0 {
		return []*element{e}
	}
	var found []*element
	for _, child := range e.children {
		if strings.EqualFold(child.name, path[0]) {
			found = append(found, child.all(path[1:]...)...)
		}
	}
	return found
}

// value is the text of the first element on a path, or empty if there is none.
func (e *element) value(path ...string) string {
	if found := e.all(path...); len(found) > 0 {
		return strings.TrimSpace(found[0].text)
	}
	return ""
}

func (e *element) ends() ends { return ends{e.line, e.value("source"), e.value("target")} }

// treeBuilder puts elements together within the limits of size and depth.
type treeBuilder struct {
	document element
	open     []*element
	count    int
}

func (b *treeBuilder) add(name, text string, line int) *element {
	parent := &b.document
	if len(b.open) > 0 {
		parent = b.open[len(b.open)-1]
	}
	e := &element{name: name, text: text, line: line}
	parent.children = append(parent.children, e)
	b.count++
	return e
}

func (b *treeBuilder) enter(name string, line int) { b.open = append(b.open, b.add(name, "", line)) }

func (b *treeBuilder) leave() { b.open = b.open[:len(b.open)-1] }

func (b *treeBuilder) checkSize(line int) error {
	if len(b.open) > maxDepth {
		return faultf(line, "nesting is deeper than the limit of %d levels", maxDepth)
	}
	if b.count > maxElements {
		return faultf(line, "there are more than %d elements and attributes, which is the limit", maxElements)
	}
	return nil
}
