package network

import (
	"encoding/json"
	"strings"
	"unicode/utf8"
)

// readJSON checks the syntax of the whole text but keeps only its outline: the
// outermost lists are counted, and read again an entry at a time when they are
// decoded. A million flows thus never exist as values all at once, the decoder
// can size its slices exactly, and links may come after the flows that use them.
//
// encoding/json would do for neither pass: it has no line numbers, hides
// repeated keys, and allocates for every token.
func readJSON(text string) (value, *Problem) {
	r := jsonReader{text: text, line: 1}
	r.read(0)
	r.peek()
	if r.pos < len(text) {
		r.fail(problemf(r.line, "more text follows the end of the JSON document; a network file is one document"))
	}
	if r.problem != nil {
		return value{}, r.problem
	}
	return r.open[0], nil
}

// jsonStream is a list whose syntax is known to be right.
type jsonStream struct {
	text   string
	start  int
	line   int32
	length int
}

// streamDepth is the depth of the lists that are streamed.
const streamDepth = 1

func (s *jsonStream) entries(yield func(int, *value) bool) {
	r := jsonReader{text: s.text, pos: s.start, line: s.line}
	for i := 0; r.more(i, ']'); i++ {
		if !yield(i, r.readEntry()) {
			return
		}
	}
}

type jsonReader struct {
	text    string
	pos     int
	line    int32
	problem *Problem
	// open holds the values whose list or mapping has not ended yet, and closed
	// the items of those that have. Both are reused from entry to entry.
	open, closed []value
}

// fail keeps the first problem and jumps to the end, which stops every loop.
func (r *jsonReader) fail(problem *Problem) {
	if r.problem == nil {
		r.problem = problem
	}
	r.pos = len(r.text)
}

func (r *jsonReader) unexpected(want string) {
	rest := r.text[r.pos:]
	switch found, _ := utf8.DecodeRuneInString(rest); {
	case rest == "":
		r.fail(problemf(r.line, "invalid JSON: the file ends where %s should follow", want))
	case found == '/' || found == '#':
		r.fail(problemf(r.line, "invalid JSON: comments are possible only in YAML"))
	default:
		r.fail(problemf(r.line, "invalid JSON: expected %s, found %s", want, quote(string(found))))
	}
}

// peek skips white space and returns the next byte, or 0 at the end.
func (r *jsonReader) peek() byte {
	for ; r.pos < len(r.text); r.pos++ {
		switch c := r.text[r.pos]; {
		case c > ' ':
			return c
		case c == '\n' || c == '\r' && !strings.HasPrefix(r.text[r.pos:], "\r\n"):
			r.line++
		case c != ' ' && c != '\t' && c != '\r':
			return c
		}
	}
	return 0
}

// more reports whether another item follows the n that a list or mapping has.
func (r *jsonReader) more(n int, closer byte) bool {
	switch c := r.peek(); {
	case c == closer:
		r.pos++
		return false
	case n == 0:
	case c == ',':
		r.pos++
		line := r.line // Before peek moves on.
		if r.peek() == closer {
			r.fail(problemf(line, "invalid JSON: remove the comma before %c", closer))
		}
	default:
		r.unexpected("a comma or " + string(closer))
	}
	return r.problem == nil
}

// readEntry reads one entry of a streamed list, in the place of the last.
func (r *jsonReader) readEntry() *value {
	r.open, r.closed = r.open[:0], r.closed[:0]
	r.read(streamDepth + 1)
	return &r.open[0]
}

// read appends one value to r.open, even if it fails.
func (r *jsonReader) read(depth int) {
	c := r.peek()
	at := len(r.open)
	r.open = append(r.open, value{kind: scalarValue, line: r.line, id: int64(r.pos)})
	switch {
	case at+len(r.closed) >= maxEntryValues:
		r.fail(problemf(r.line, "more than %d values in one entry", maxEntryValues))
	case c == '"':
		r.open[at].text = r.readString()
	case c != '{' && c != '[':
		if word := r.readWord(); word == "null" {
			r.open[at].kind = nullValue
		} else {
			r.open[at].text = word
		}
	case depth >= maxDepth:
		r.fail(problemf(r.line, tooDeep, maxDepth))
	case c == '{':
		r.readMembers(depth + 1)
		r.close(at, mappingValue)
	case depth == streamDepth:
		r.open[at].kind, r.open[at].stream = listValue, r.skipList()
	default:
		r.pos++
		for n := 0; r.more(n, ']'); n++ {
			r.read(depth + 1)
		}
		r.close(at, listValue)
	}
}

// close makes the values after r.open[at] its items.
func (r *jsonReader) close(at int, kind valueKind) {
	start := len(r.closed)
	r.closed = append(r.closed, r.open[at+1:]...)
	r.open = r.open[:at+1]
	r.open[at].kind, r.open[at].items = kind, r.closed[start:]
}

func (r *jsonReader) readMembers(depth int) {
	r.pos++
	for n := 0; r.more(n, '}'); n++ {
		if r.peek() != '"' {
			r.unexpected("a key in double quotes")
			return
		}
		r.read(depth)
		if r.peek() != ':' {
			r.unexpected("a colon")
			return
		}
		r.pos++
		r.read(depth)
	}
}

func (r *jsonReader) skipList() *jsonStream {
	s := &jsonStream{text: r.text, start: r.pos + 1, line: r.line}
	list := jsonReader{text: s.text, pos: s.start, line: s.line}
	for ; list.more(s.length, ']'); s.length++ {
		list.readEntry()
	}
	r.pos, r.line, r.problem = list.pos, list.line, list.problem
	return s
}

func (r *jsonReader) readString() string {
	rest, escaped := r.text[r.pos:], false
	for i := 1; i < len(rest) && rest[i] >= ' '; i++ {
		switch c := rest[i]; {
		case i > maxTextBytes+1:
			r.fail(problemf(r.line, textTooLong, maxTextBytes))
			return ""
		case c == '\\':
			escaped = true
			i++
		case c == '"':
			r.pos += i + 1
			if escaped {
				return r.unescape(rest[:i+1])
			}
			return rest[1:i]
		}
	}
	r.fail(problemf(r.line, "invalid JSON: a string has no closing quote, or has a control character in it"))
	return ""
}

func (r *jsonReader) unescape(quoted string) string {
	var s string
	if json.Unmarshal([]byte(quoted), &s) != nil {
		r.fail(problemf(r.line, `invalid JSON: a string has a bad escape; write \\ for a backslash`))
	}
	return s
}

// readWord reads a number, true, false or null.
func (r *jsonReader) readWord() string {
	rest, n := r.text[r.pos:], 0
	for n < len(rest) && n <= maxTextBytes && (isNameByte(rest[n]) || rest[n] == '.' || rest[n] == '+') {
		n++
	}
	switch word := rest[:n]; {
	case n == 0:
		r.unexpected("a value")
	case n > maxTextBytes:
		r.fail(problemf(r.line, textTooLong, maxTextBytes))
	case !json.Valid([]byte(word)):
		r.fail(problemf(r.line, "invalid JSON: %s is not a finite number, and text needs double quotes", quote(word)))
	default:
		r.pos += n
		return word
	}
	return ""
}
