package network

// attachment is where a link leaves a node.
type attachment struct {
	node, iface string
}

func (d *decoder) decodeLinks(top *section) {
	f := d.file
	list := d.entryList(top, keyLinks, maxLinks)
	f.Links = make([]Link, 0, list.length())
	allNamed := !top.faulty.has(keyLinks)
	nameAt := func(i int) string { return f.Links[i].Name }
	index := d.decodeEntries(list, &linkSchema, &f.origin.links, nameAt, func(name string, s section) entryOrigin {
		allNamed = allNamed && name != ""
		f.Links = append(f.Links, d.decodeLink(name, &s))
		return s.origin()
	})
	d.paths = newPathResolver(index, len(f.Links), allNamed)
}

func (d *decoder) decodeLink(name string, s *section) Link {
	l := Link{Name: name}
	l.Node, l.Interface = d.decodePlace(s)
	d.require(s, keyCapacity)
	scalar(d, s, keyCapacity, &l.Capacity, ParseRate)
	scalar(d, s, keySchedule, &l.Schedule, parseBool)

	if l.Node == "" || l.Interface == "" {
		return l
	}
	f, at := d.file, attachment{l.Node, l.Interface}
	switch first, taken := d.linkAt[at]; {
	case !taken:
		d.linkAt[at] = len(f.Links)
	case f.Links[first].Name != name: // an entry pasted twice is reported for its name
		d.addf(s.line(keyInterface), "%s: interface %s of node %s is already %s (line %d); "+
			"a link is all that leaves an interface, so a second limit must be a link without one",
			entryLabel("link", name, len(f.Links)), quote(l.Interface), quote(l.Node),
			f.linkLabel(first), f.origin.links.at(first).line)
	}
	return l
}
