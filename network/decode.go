package network

import (
	"fmt"
	"strings"
)

// What a file has unless it says otherwise.
const (
	defaultName       = "default"
	defaultHeadroom   = 0.02
	defaultLeastShare = 0.1
	defaultWeight     = 1
)

// decoder turns values into a [File], and goes on after a mistake to find the
// others.
type decoder struct {
	report
	file *File
	// dir is what a relative path starts from.
	dir string

	// entry is the link or flow being decoded, which its problems name.
	entry struct {
		kind, name string
		index      int
	}
	reported map[fault]bool

	nodes        map[string]string
	linkAt       map[attachment]int
	paths        pathResolver
	matchEntries int
}

// fault identifies a problem, so that one in an anchor is reported once and not
// for every alias.
type fault struct {
	id    int64
	cause string
}

func newDecoder(name, dir string) *decoder {
	return &decoder{
		file: &File{
			Name: defaultName, Headroom: defaultHeadroom, LeastShare: defaultLeastShare, Method: Scaled,
			origin: origin{name: name},
		},
		dir:      dir,
		reported: map[fault]bool{},
		nodes:    map[string]string{},
		linkAt:   map[attachment]int{},
	}
}

// faultf reports a mistake in v.
func (d *decoder) faultf(v *value, format string, args ...any) {
	if d.full() {
		return
	}
	cause := fmt.Sprintf(format, args...)
	if d.reported[fault{v.id, cause}] {
		return
	}
	d.reported[fault{v.id, cause}] = true
	if e := d.entry; e.kind != "" {
		cause = entryLabel(e.kind, e.name, e.index) + ": " + cause
	}
	d.addf(v.line, "%s", cause)
}

func (d *decoder) decodeFile(root *value) {
	f := d.file
	if !d.readable(root) {
		f.origin.faulty = everyKey
		return
	}
	s := d.open(root, &fileSchema)
	scalar(d, &s, keyNetwork, &f.Name, parseName)
	scalar(d, &s, keyHeadroom, &f.Headroom, parseHeadroom)
	scalar(d, &s, keyLeastShare, &f.LeastShare, parseLeastShare)
	scalar(d, &s, keyMethod, &f.Method, ParseMethod)
	scalar(d, &s, keyRootQdisc, &f.ReplaceRootQdisc, parseRootQdisc)
	d.decodeLinks(&s)
	d.decodeFlows(&s)
	d.decodeRole(&s, keyCoordinator, &f.Coordinator)
	d.decodeNATS(&s)
	f.origin.methodLine, f.origin.coordinatorLine = s.line(keyMethod), s.line(keyCoordinator)
	f.origin.faulty = s.faulty

	d.checkMinimums()
	f.checkShadows(&d.report)
}

// readable reports whether the keys of root are worth checking. Those of
// another version would all be unknown.
func (d *decoder) readable(root *value) bool {
	if root.kind != mappingValue {
		return true
	}
	if len(root.items) == 0 {
		d.faultf(root, emptyFile)
		return false
	}
	for i := 0; i < len(root.items); i += 2 {
		word, v := &root.items[i], &root.items[i+1]
		if word.text != keyVersion.String() {
			continue
		}
		version, err := parseBetween(v.text, minFactor, maxFactor)
		switch {
		case v.kind != scalarValue:
			d.faultf(v, "version must be 1, but has %v", v.kind)
		case err != nil || version != 1:
			d.faultf(v, "version %s is not supported; this Fairway reads version 1", quote(v.text))
			return err != nil
		}
	}
	return true
}

// decodeEntries opens each entry of the list of links or flows, settles its
// name, and leaves the rest to decode, which must append it to the file. It
// returns the positions of the names.
func (d *decoder) decodeEntries(list *value, sc *schema, origins *entryOrigins,
	nameAt func(int) string, decode func(name string, s section) entryOrigin,
) nameIndex {
	index := newNameIndex(list.length(), nameAt)
	origins.lines = make([]int32, 0, list.length())
	d.entry.kind = strings.TrimPrefix(sc.title, "a ")
	for i, v := range list.entries() {
		if d.full() {
			break
		}
		// Even a bad name is kept, so that paths which use it still resolve.
		name := strings.Clone(entryName(v))
		d.entry.name, d.entry.index = name, i
		s := d.open(v, sc)
		d.require(&s, keyName)
		if v := s.values[keyName]; v != nil && d.isScalar(&s, keyName, v) {
			if err := checkName(name); err != nil {
				d.addf(v.line, "%s name %v", d.entry.kind, err)
				s.faulty.add(keyName)
			}
		}
		if name != "" {
			if first, repeated := index.add(name, i); repeated {
				d.addf(s.line(keyName), "%s: the name is already used on line %d",
					entryLabel(d.entry.kind, name, i), origins.at(first).line)
			}
		}
		origins.add(decode(name, s))
	}
	d.entry.kind = ""
	return index
}

// entryName finds the name ahead of the other keys, whose problems mention it.
func entryName(v *value) string {
	for i := 0; v.kind == mappingValue && i < len(v.items); i += 2 {
		if v.items[i].text == keyName.String() {
			return v.items[i+1].text
		}
	}
	return ""
}

// entryList returns the list of links or flows. A key with nothing under it is
// what commenting out the last entry leaves, and counts as an empty list.
func (d *decoder) entryList(s *section, k key, limit int) *value {
	if v := s.values[k]; v != nil && v.kind != nullValue {
		if list := d.list(s, k, limit, `start each entry with "- name:"`); list != nil {
			return list
		}
	}
	return &value{kind: listValue}
}

func parseHeadroom(s string) (float64, error) {
	share, err := ParsePercent(s)
	if err == nil && share == 1 {
		return 0, fmt.Errorf("%s leaves nothing for the flows", quote(s))
	}
	return share, err
}

func parseLeastShare(s string) (float64, error) {
	share, err := ParsePercent(s)
	if err == nil && share == 0 {
		return 0, fmt.Errorf("%s must be greater than zero, or unmanaged traffic could cut flows off", quote(s))
	}
	return share, err
}
