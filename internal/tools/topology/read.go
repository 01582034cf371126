package topology

import (
	"bytes"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/ianaindex"

	"github.com/fairway-net/fairway/internal/text/charset"
	"github.com/fairway-net/fairway/internal/text/label"
)

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*encoding\s*=\s*["']([^"']+)`)

func read(r io.Reader, o Options) (*graph, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxBytes {
		return nil, faultf(0, "is larger than the limit of %d MiB", maxBytes>>20)
	}
	if isSpreadsheet(data) {
		return nil, faultf(0, "is a spreadsheet; save its sheet of links as CSV")
	}
	if bytes.HasPrefix(data, []byte("\x1f\x8b")) || bytes.HasPrefix(data, []byte("PK\x03\x04")) {
		return nil, faultf(0, "is compressed; unpack it first")
	}
	g := &graph{options: o}
	text, err := decode(data, &g.notes)
	if err != nil {
		return nil, err
	}
	if err := detect(text).read(g, text); err != nil {
		return nil, err
	}
	if o.Unit > 0 && !g.unitUsed {
		g.notes.addf("No number that is read lacks a unit, so --unit is not used.")
	}
	return g, g.checkSize()
}

// isSpreadsheet knows Excel's old format, and the archives of its new one and of OpenDocument.
func isSpreadsheet(data []byte) bool {
	return bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) || bytes.HasPrefix(data, []byte("PK\x03\x04")) &&
		(bytes.Contains(data, []byte("xl/workbook")) || bytes.Contains(data, []byte("opendocument.spreadsheet")))
}

// decode gives UTF-8 with Unix line ends. Valid UTF-8 outranks an XML declaration,
// which editors leave as it was when they save in another encoding.
func decode(data []byte, n *notes) (string, error) {
	from := charset.Wide(data)
	if from == nil && !utf8.Valid(data) {
		declared := declaredEncoding.FindSubmatch(data)
		if declared == nil || strings.EqualFold(string(declared[1]), "utf-8") {
			data = mendUTF8(data)
			n.addf("Bytes that are not UTF-8 are read as Windows-1252.")
		} else if from, _ = ianaindex.IANA.Encoding(string(declared[1])); from == nil {
			return "", faultf(1, "encoding %s is unknown; save the file as UTF-8", label.Quote(string(declared[1])))
		}
	}
	if from != nil {
		var err error
		if data, err = from.NewDecoder().Bytes(data); err != nil {
			return "", faultf(0, "is not valid %v; save it as UTF-8", from)
		}
	}
	// Ctrl-Z ends files from DOS.
	text := strings.TrimRight(strings.TrimLeft(string(data), "\ufeff"), "\x1a")
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), nil
}

// mendUTF8 reads each byte that is not part of a UTF-8 character as Windows-1252.
func mendUTF8(data []byte) []byte {
	mended := make([]byte, 0, len(data))
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(data[0])
		}
		mended, data = utf8.AppendRune(mended, r), data[size:]
	}
	return mended
}
