package topology

import (
	"html"
	"strings"
	"unicode"

	"github.com/fairway-net/fairway/internal/text/label"
)

func (g *graph) readGML(text string) error {
	document, err := parseGML(text)
	if err != nil {
		return err
	}
	top, err := onlyGraph(document)
	if err != nil {
		return err
	}
	return g.readAttributed(top, isTrue(top.value("directed")))
}

// parseGML reads keys that are each followed by a number, a string or a list.
func parseGML(text string) (*element, error) {
	var tree treeBuilder
	s := gmlScanner{rest: text, line: 1}
	for {
		key, err := s.next()
		line := s.line
		switch {
		case err != nil:
			return nil, err
		case key == "" && len(tree.open) > 0:
			last := tree.open[len(tree.open)-1]
			return nil, faultf(last.line, "the file ends before the list %s is closed", label.Quote(last.name))
		case key == "":
			return &tree.document, nil
		case key == "]" && len(tree.open) > 0:
			tree.leave()
			continue
		case !unicode.IsLetter(rune(key[0])) && key[0] != '_':
			return nil, faultf(line, "expected a key, not %s", label.Quote(key))
		}
		switch value, err := s.next(); {
		case err != nil:
			return nil, err
		case value == "" || value == "]":
			return nil, faultf(line, "%s has no value", label.Quote(key))
		case value == "[":
			tree.enter(key, line)
		default:
			tree.add(key, html.UnescapeString(strings.Trim(value, `"`)), line)
		}
		if err := tree.checkSize(line); err != nil {
			return nil, err
		}
	}
}

type gmlScanner struct {
	rest string
	line int
}

// next gives a bracket, a word or a string with its quotes, and nothing at the end.
func (s *gmlScanner) next() (string, error) {
	for {
		s.take(strings.IndexFunc(s.rest, func(r rune) bool { return !unicode.IsSpace(r) }))
		switch {
		case s.rest == "":
			return "", nil
		case s.rest[0] == '#':
			s.take(strings.IndexByte(s.rest, '\n'))
		case s.rest[0] == '[' || s.rest[0] == ']':
			return s.take(1), nil
		case s.rest[0] == '"':
			length := strings.IndexByte(s.rest[1:], '"')
			if length < 0 {
				return "", faultf(s.line, "a string has no closing quote")
			}
			return s.take(length + 2), nil
		default:
			return s.take(strings.IndexFunc(s.rest, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`[]"`, r) })), nil
		}
	}
}

// take consumes n bytes, or all if n is negative.
func (s *gmlScanner) take(n int) string {
	if n < 0 {
		n = len(s.rest)
	}
	taken := s.rest[:n]
	s.rest, s.line = s.rest[n:], s.line+strings.Count(taken, "\n")
	return taken
}
