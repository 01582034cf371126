package network

import (
	"fmt"

	"github.com/fairway-net/fairway/internal/text/suggest"
)

// pathResolver turns the names in paths into positions of links.
type pathResolver struct {
	links nameIndex
	// allNamed is false if a link's name could not be read. Any unknown name
	// might then be that one.
	allNamed bool
	// onPath marks the links of the path being read.
	onPath []bool
	// A renamed link is one mistake, however many paths have the old name, so
	// unknown names are gathered and reported at the end.
	unknown     []*unknownLink
	unknownName map[string]*unknownLink
}

type unknownLink struct {
	name string
	// line and flow are those of its first use.
	line       int32
	flow, uses int
}

func newPathResolver(links nameIndex, count int, allNamed bool) pathResolver {
	return pathResolver{
		links: links, allNamed: allNamed,
		onPath: make([]bool, count), unknownName: map[string]*unknownLink{},
	}
}

func (d *decoder) decodePath(s *section) []int {
	list := d.list(s, keyPath, maxPathLinks, "write [first, second], or [] for a flow that crosses no link")
	if list == nil {
		return nil
	}
	p := &d.paths
	links := p.links.findAll(list.items)
	path := links[:0]
	for i, link := range links {
		switch v := &list.items[i]; {
		case !d.isScalar(s, keyPath, v):
		case link < 0:
			s.faulty.add(keyPath)
			p.noteUnknown(v, len(d.file.Flows))
		case p.onPath[link]:
			d.faultf(v, "path crosses link %s twice", quote(v.text))
		default:
			p.onPath[link] = true
			path = append(path, link)
		}
	}
	for _, link := range path {
		p.onPath[link] = false
	}
	return path
}

func (p *pathResolver) noteUnknown(v *value, flow int) {
	if u := p.unknownName[v.text]; u != nil {
		u.uses++
	} else if p.allNamed && len(p.unknown) < maxProblems {
		u = &unknownLink{name: v.text, line: v.line, flow: flow, uses: 1}
		p.unknown, p.unknownName[v.text] = append(p.unknown, u), u
	}
}

func (d *decoder) reportUnknownLinks() {
	// Each hint compares a name with every link's, so a huge file gets few.
	const maxComparisons = 4_000_000
	f := d.file
	if len(d.paths.unknown) == 0 {
		return
	}
	var names []string
	for i := range f.Links {
		if !f.origin.links.at(i).faulty.has(keyName) {
			names = append(names, f.Links[i].Name)
		}
	}
	for i, u := range d.paths.unknown {
		var others, hint string
		if u.uses > 1 {
			others = fmt.Sprintf(" (the first of %d uses)", u.uses)
		}
		if i < shownProblems && i*len(names) < maxComparisons {
			hint = suggest.Hint(u.name, names)
		}
		d.addf(u.line, "%s: path crosses unknown link %s%s%s", f.flowLabel(u.flow), quote(u.name), others, hint)
	}
}
