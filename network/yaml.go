package network

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
	"go.yaml.in/yaml/v4/plugin/loaderlimits"

	"github.com/fairway-net/fairway/internal/text/label"
)

// readYAML returns the one document of text, with its aliases and merge keys
// expanded.
func readYAML(text string) (value, *Problem) {
	if problem := checkYAMLCharacters(text); problem != nil {
		return value{}, problem
	}
	// The library builds its whole tree before the values can be counted.
	if strings.Count(text, ",")+strings.Count(text, "- ") > maxYAMLValues {
		return value{}, problemf(0, "has more than %d values, the limit for YAML; use JSON", maxYAMLValues)
	}
	// The library reads YAML 1.2 but refuses a file that says so.
	text = versionDirective.ReplaceAllLiteralString(text, "%YAML 1.1")
	limitDepth := loaderlimits.DepthFunc(func(depth int, _ *yaml.DepthContext) error {
		if depth > maxDepth {
			return fmt.Errorf(tooDeep, maxDepth)
		}
		return nil
	})
	loader, err := yaml.NewLoader(strings.NewReader(text), yaml.WithPlugin(loaderlimits.New(limitDepth)))
	if err != nil {
		return value{}, yamlProblem(text, err)
	}
	var root *yaml.Node
	for {
		var document yaml.Node
		switch err := loader.Load(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			return value{}, problemf(1, emptyFile)
		case errors.Is(err, io.EOF):
			e := expander{within: map[*yaml.Node]bool{}}
			v := e.expand(root, 0)
			return v, e.problem
		case err != nil:
			return value{}, yamlProblem(text, err)
		case len(document.Content) == 0 || isYAMLNull(document.Content[0]):
			// A stray --- hides nothing.
		case root != nil:
			return value{}, problemf(int32(document.Line), "a second document starts here; a network file is one document")
		default:
			root = document.Content[0]
		}
	}
}

var versionDirective = regexp.MustCompile(`(?m)^%YAML +1\.2\b`)

func isYAMLNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

// yamlTags are those that the library gives to values without one. Any other
// would be ignored silently, and "!10.0.0.0/8" is a tag.
var yamlTags = []string{"!!str", "!!int", "!!float", "!!map", "!!seq", "!!bool", "!!null", "!!timestamp", "!!merge"}

// expander turns nodes into values, within a budget that aliases cannot evade.
type expander struct {
	problem *Problem
	values  int
	// within holds the anchors being expanded, and aliasLine is where the
	// outermost of them is used.
	within    map[*yaml.Node]bool
	aliasLine int32
}

func (e *expander) expand(n *yaml.Node, depth int) value {
	v := value{line: int32(n.Line), id: int64(n.Line)<<32 | int64(n.Column)}
	e.values += 1 + len(n.Value)/label.MaxName // long text costs the decoder more
	switch {
	case e.problem != nil:
	case e.values > maxYAMLValues:
		e.problem = problemf(max(v.line, e.aliasLine), "more than %d values, with aliases expanded", maxYAMLValues)
	case n.Kind == yaml.AliasNode:
		return e.expandAlias(n, depth)
	case !slices.Contains(yamlTags, n.Tag):
		e.problem = problemf(v.line, "%s is a YAML tag, which a network file has no use for", quote(n.Tag))
	case len(n.Value) > maxTextBytes:
		e.problem = problemf(v.line, textTooLong, maxTextBytes)
	case isYAMLNull(n):
	case n.Kind == yaml.ScalarNode:
		v.kind, v.text = scalarValue, n.Value
	case depth >= maxDepth:
		e.problem = problemf(v.line, tooDeep, maxDepth)
	case n.Kind == yaml.SequenceNode:
		v.kind, v.items = listValue, make([]value, len(n.Content))
		for i, item := range n.Content {
			v.items[i] = e.expand(item, depth+1)
		}
	default:
		v.kind, v.items = mappingValue, e.expandMapping(n, depth)
	}
	return v
}

func (e *expander) expandAlias(n *yaml.Node, depth int) value {
	line := int32(n.Line)
	if e.within[n.Alias] {
		e.problem = problemf(line, "alias %s is part of its own anchor", quote(n.Value))
		return value{}
	}
	if len(e.within) == 0 {
		e.aliasLine = line
	}
	e.within[n.Alias] = true
	v := e.expand(n.Alias, depth)
	delete(e.within, n.Alias)
	v.line = line
	return v
}

// expandMapping leaves repeated keys in, for the decoder to report, and adds
// each merged key that neither the mapping nor an earlier merge has.
func (e *expander) expandMapping(n *yaml.Node, depth int) []value {
	items := make([]value, 0, len(n.Content))
	var merged []value
	for i := 0; i+1 < len(n.Content); i += 2 {
		key, val := n.Content[i], n.Content[i+1]
		if key.Tag != "!!merge" {
			items = append(items, e.expand(key, depth+1), e.expand(val, depth+1))
		} else if v := e.expand(val, depth); v.kind == listValue {
			merged = append(merged, v.items...)
		} else {
			merged = append(merged, v)
		}
	}
	if len(merged) == 0 {
		return items
	}
	have := map[string]bool{}
	for i := 0; i < len(items); i += 2 {
		have[items[i].text] = true
	}
	for _, m := range merged {
		if e.problem != nil {
			break
		}
		if m.kind != mappingValue {
			e.problem = problemf(m.line, "<< merges keys with values, not %v", m.kind)
			break
		}
		e.values += len(m.items) / 2 // a chain of merges copies them at every step
		for i := 0; i < len(m.items); i += 2 {
			if key := m.items[i].text; !have[key] {
				have[key] = true
				items = append(items, m.items[i], m.items[i+1])
			}
		}
	}
	return items
}
