package topology

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

// parseJSON gives a document's one value. The items of a list are children without
// a name, and null has no text.
func parseJSON(text string) (*element, error) {
	text = quoteNonFinite(text)
	// The decoder's tokens come with no reliable offset for an error.
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), &json.RawMessage{})); ok {
		line := 1 + strings.Count(text[:max(syntax.Offset-1, 0)], "\n")
		return nil, faultf(line, "the JSON is broken: %s", label.Quote(syntax.Error()))
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var tree treeBuilder
	var key string
	var hasKey bool
	for line, offset := 1, int64(0); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return tree.document.children[0], nil
		} else if err != nil {
			return nil, faultf(line, "the JSON is broken: %s", label.Quote(err.Error()))
		}
		line, offset = line+strings.Count(text[offset:decoder.InputOffset()], "\n"), decoder.InputOffset()
		switch {
		case token == json.Delim('}') || token == json.Delim(']'):
			tree.leave()
		case len(tree.open) > 0 && !tree.open[len(tree.open)-1].list && !hasKey:
			key, hasKey = fmt.Sprint(token), true
			continue
		case token == json.Delim('{') || token == json.Delim('['):
			tree.enter(key, line)
			tree.open[len(tree.open)-1].list = token == json.Delim('[')
		case token == nil:
			tree.add(key, "", line)
		default:
			tree.add(key, fmt.Sprint(token), line)
		}
		key, hasKey = "", false
		if err := tree.checkSize(line); err != nil {
			return nil, err
		}
	}
}

// quoteNonFinite makes strings of NaN and Infinity, which Python writes although JSON has neither.
func quoteNonFinite(text string) string {
	var b strings.Builder
	copied, inString := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			inString = !inString
		case !inString && (c == 'N' || c == 'I' || c == '-'):
			for _, word := range []string{"NaN", "Infinity", "-Infinity"} {
				if strings.HasPrefix(text[i:], word) {
					b.WriteString(text[copied:i] + `"` + word + `"`)
					copied = i + len(word)
					i = copied - 1
				}
			}
		}
	}
	return b.String() + text[copied:]
}
