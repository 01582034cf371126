package topology

import (
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

func (g *graph) readXML(text string) error {
	root, err := parseXML(text)
	if err != nil {
		return err
	}
	switch root.name {
	case "graphml":
		return g.readGraphML(root)
	case "network":
		return g.readSNDlibXML(root)
	}
	return faultf(root.line, "XML that opens with %s is not a topology in %s", label.Quote(root.name), formats)
}

func parseXML(text string) (*element, error) {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Entity = xml.HTMLEntity
	// The text is UTF-8 by now, whatever it declares.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	var tree treeBuilder
	var content []byte
	for {
		line, _ := decoder.InputPos()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, faultf(syntax.Line, "the XML is broken: %s", label.Quote(syntax.Msg))
		} else if err != nil {
			return nil, faultf(line, "the XML is broken: %s", label.Quote(err.Error()))
		}
		switch t := token.(type) {
		case xml.StartElement:
			if len(tree.open) == 0 && tree.count > 0 {
				return nil, faultf(line, "a second XML document starts here; import one at a time")
			}
			tree.enter(t.Name.Local, line)
			for _, attribute := range t.Attr {
				tree.add(attribute.Name.Local, attribute.Value, line)
			}
			content = content[:0]
		case xml.CharData:
			content = append(content, t...)
		case xml.EndElement:
			tree.open[len(tree.open)-1].text = string(content)
			tree.leave()
			content = content[:0]
		}
		if err := tree.checkSize(line); err != nil {
			return nil, err
		}
	}
	if tree.count == 0 {
		return nil, faultf(0, "the XML has no elements")
	}
	return tree.document.children[0], nil
}
