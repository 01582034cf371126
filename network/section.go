package network

import (
	"fmt"
	"strings"
)

// section is a mapping whose keys have been checked against a schema.
type section struct {
	whole  *value
	values [keyCount]*value
	// faulty are the keys with a mistake that is reported already. Whatever
	// depends on one stays silent, so that one mistake gives one problem.
	faulty keySet
	// unknown is set if the mapping has a key that the schema lacks.
	unknown bool
}

const everyKey = ^keySet(0)

// given reports whether the writer meant to give the key, rightly or not.
func (s *section) given(k key) bool { return s.values[k] != nil || s.faulty.has(k) }

// line is where the key's value is, or where the section is if the value is
// absent or merged from further up.
func (s *section) line(k key) int32 {
	if v := s.values[k]; v != nil {
		return max(v.line, s.whole.line)
	}
	return s.whole.line
}

func (s *section) origin() entryOrigin { return entryOrigin{line: s.whole.line, faulty: s.faulty} }

// open sorts the values of v by key. If v is no mapping, every key is faulty.
func (d *decoder) open(v *value, sc *schema) section {
	s := section{whole: v}
	if v.kind != mappingValue {
		d.faultf(v, "%s needs keys with values, such as %s, but has %v", sc.title, sc.example, v.kind)
		s.faulty = everyKey
		return s
	}
	for i := 0; i < len(v.items); i += 2 {
		word := &v.items[i]
		switch k, ok := sc.find(word.text); {
		case !ok:
			s.unknown = true
		case s.values[k] != nil:
			d.faultf(word, "key %q is repeated; it is also on line %d", k, s.values[k].line)
			s.faulty.add(k)
		default:
			s.values[k] = &v.items[i+1]
		}
	}
	for i := 0; s.unknown && i < len(v.items) && !d.full(); i += 2 {
		if _, ok := sc.find(v.items[i].text); !ok {
			d.unknownKey(&s, sc, &v.items[i], &v.items[i+1])
		}
	}
	return s
}

func (d *decoder) unknownKey(s *section, sc *schema, word, val *value) {
	if word.kind != scalarValue {
		d.faultf(word, "a key must be a word, not %v", word.kind)
		return
	}
	if before, _, ok := strings.Cut(word.text, ":"); ok {
		// What follows the colon is a value, and may be a secret.
		d.faultf(word, "%s needs a space after its colon", quote(before))
		if k, ok := sc.guess(before); ok {
			s.faulty.add(k)
		}
		return
	}
	misplaced, sections := sectionsWithKey(word.text)
	k, near := sc.guess(word.text)
	advice := fmt.Sprintf("%s takes %s", sc.title, series(sc.names(), "and"))
	switch {
	case near && (len(sections) == 0 || s.values[k] == nil):
		advice = fmt.Sprintf("did you mean %q?", k)
		if s.values[k] == nil {
			s.faulty.add(k)
		}
	case len(sections) > 0:
		advice = "it belongs in " + series(sections, "or")
		if _, ok := matchSchema.find(word.text); ok {
			misplaced = keyMatch
		}
		s.faulty.add(misplaced)
	case val.kind == nullValue && word.text != "" && isDigit(word.text[0]):
		advice = "a comma ends a value here, so write lists in [brackets] and fractions with a point"
	}
	d.faultf(word, "unknown key %s; %s", quote(word.text), advice)
}

// require reports a key that is absent.
func (d *decoder) require(s *section, k key) {
	if !s.given(k) {
		d.rejectf(s, k, s.whole, "%v is missing", k)
	}
}

// rejectf reports a mistake in v, which is the value of k or part of it.
func (d *decoder) rejectf(s *section, k key, v *value, format string, args ...any) {
	s.faulty.add(k)
	d.faultf(v, format, args...)
}

// scalar parses the value of k into *into, and reports whether it did.
func scalar[T any](d *decoder, s *section, k key, into *T, parse func(string) (T, error)) bool {
	return s.values[k] != nil && parseScalar(d, s, k, s.values[k], into, parse)
}

func parseScalar[T any](d *decoder, s *section, k key, v *value, into *T, parse func(string) (T, error)) bool {
	if !d.isScalar(s, k, v) {
		return false
	}
	parsed, err := parse(v.text)
	if err != nil {
		d.rejectf(s, k, v, "%v %v", k, err)
		return false
	}
	*into = parsed
	return true
}

func (d *decoder) isScalar(s *section, k key, v *value) bool {
	switch {
	case v.kind == scalarValue:
		return true
	case v.kind == nullValue && v == s.values[k]:
		d.rejectf(s, k, v, "%v has no value", k)
	case v.kind == nullValue:
		d.rejectf(s, k, v, "%v has an entry without a value", k)
	case v.kind == mappingValue && len(v.items) == 2 && strings.HasSuffix(v.items[0].text, ":"):
		d.rejectf(s, k, v, `%v has an address that ends in "::", which needs quotes`, k)
	default:
		d.rejectf(s, k, v, "%v has %v where a single value belongs", k, v.kind)
	}
	return false
}

// list returns the value of k if it is a list of at most limit entries.
func (d *decoder) list(s *section, k key, limit int, advice string) *value {
	switch v := s.values[k]; {
	case v == nil:
	case v.kind != listValue:
		d.rejectf(s, k, v, "%v must be a list, but has %v; %s", k, v.kind, advice)
	case v.length() > limit:
		d.rejectf(s, k, v, "%v has %d entries; the limit is %d", k, v.length(), limit)
	default:
		return v
	}
	return nil
}

// oneOrMore parses a key that takes a value or a list of them. An empty list
// is refused: it could stand for anything as well as for nothing.
func oneOrMore[T any](d *decoder, s *section, k key, limit int, parse func(string) (T, error)) []T {
	v := s.values[k]
	if v == nil {
		return nil
	}
	if v.kind != listValue {
		parsed := make([]T, 1)
		parseScalar(d, s, k, v, &parsed[0], parse)
		return parsed
	}
	if len(v.items) == 0 {
		d.rejectf(s, k, v, "%v is an empty list; give it an entry or remove the key", k)
	}
	if d.list(s, k, limit, "") == nil {
		return nil
	}
	parsed := make([]T, len(v.items))
	for i := range v.items {
		parseScalar(d, s, k, &v.items[i], &parsed[i], parse)
	}
	return parsed
}
