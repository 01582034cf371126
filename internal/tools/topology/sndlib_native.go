package topology

import (
	"slices"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

var spaceBrackets = strings.NewReplacer("(", " ( ", ")", " ) ")

// readSNDlib reads the native format: sections in brackets, with an entry a line.
func (g *graph) readSNDlib(text string) error {
	var s sndlib
	var section string
	var line, opened, depth int
	for content := range strings.Lines(text) {
		line++
		content, _, _ = strings.Cut(content, "#")
		fields := strings.Fields(spaceBrackets.Replace(content))
		switch {
		case len(fields) == 0:
		case section == "" && fields[0][0] == '?':
			if header := strings.ToLower(content); strings.Contains(header, "type:") && !strings.Contains(header, "network") {
				return faultf(line, "this SNDlib file is a model or a solution; import the network's file")
			}
		case section == "":
			empty := slices.Equal(fields[1:], []string{"(", ")"})
			if !empty && !slices.Equal(fields[1:], []string{"("}) ||
				!slices.Contains([]string{"META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS"}, strings.ToUpper(fields[0])) {
				return faultf(line, `expected a section such as "LINKS (", not %s`, label.Quote(strings.TrimSpace(content)))
			}
			if !empty {
				section, opened = strings.ToUpper(fields[0]), line
			}
		case len(fields) == 1 && fields[0] == ")" && depth == 0:
			section = ""
		case section == "ADMISSIBLE_PATHS":
			s.hasRouting = true
			depth += strings.Count(content, "(") - strings.Count(content, ")")
		case section == "META":
			if key, value, _ := strings.Cut(content, "="); strings.EqualFold(strings.TrimSpace(key), "unit") {
				s.unit, s.unitLine = strings.TrimSpace(value), line
			}
		default:
			if err := s.addEntry(section, fields, line); err != nil {
				return err
			}
		}
		if len(s.nodes) > maxNodes || len(s.links) > maxEdges || len(s.demands) > MaxFlows {
			return g.addSNDlib(&s) // The caller refuses it, and need not wait for the rest.
		}
	}
	if section != "" {
		return faultf(opened, "the file ends before section %s is closed", section)
	}
	return g.addSNDlib(&s)
}

func (s *sndlib) addEntry(section string, fields []string, line int) error {
	hasEnds := len(fields) >= 5 && fields[1] == "(" && fields[4] == ")"
	switch section {
	case "NODES":
		if !isBracketed(fields[1:]) {
			return faultf(line, "a node is written: name ( longitude latitude )")
		}
		s.nodes = append(s.nodes, node{line, fields[0], fields[0]})
	case "LINKS":
		if !hasEnds || len(fields) < 9 || !isBracketed(fields[9:]) {
			return faultf(line, "a link is written: name ( source target ) capacity capacity-cost routing-cost setup-cost ( modules )")
		}
		s.hasModules = s.hasModules || len(fields) > 11
		s.links = append(s.links, amount{ends{line, fields[2], fields[3]}, fields[5]})
	case "DEMANDS":
		if !hasEnds || len(fields) < 8 || !isBracketed(fields[8:]) {
			return faultf(line, "a demand is written: name ( source target ) routing-unit value longest-path")
		}
		s.hasRouting = s.hasRouting || !strings.EqualFold(fields[7], "UNLIMITED") || len(fields) > 10
		s.demands = append(s.demands, amount{ends{line, fields[2], fields[3]}, fields[6]})
	}
	return nil
}

// isBracketed reports whether the end of an entry is a list in brackets, or nothing.
func isBracketed(fields []string) bool {
	return len(fields) == 0 || fields[0] == "(" && slices.Index(fields, ")") == len(fields)-1
}
