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

const formats = "SNDlib (native or XML), GraphML or GML"

var (
	declaredEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*encoding\s*=\s*["']([^"']+)`)
	sndlibOpening    = regexp.MustCompile(`(?im)^\s*(\?SNDlib|NODES\s*\()`)
	gmlOpening       = regexp.MustCompile(`(?i)\bgraph\s*\[`)
)

func read(r io.Reader) (*graph, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxBytes {
		return nil, faultf(0, "is larger than the limit of %d MiB", maxBytes>>20)
	}
	if bytes.HasPrefix(data, []byte("\x1f\x8b")) || bytes.HasPrefix(data, []byte("PK\x03\x04")) {
		return nil, faultf(0, "is compressed; unpack it first")
	}
	g := &graph{}
	text, err := decode(data, &g.notes)
	if err != nil {
		return nil, err
	}
	// Every format says what it is near its start.
	switch start := strings.TrimSpace(text[:min(len(text), 64<<10)]); {
	case start == "":
		err = faultf(0, "is empty")
	case start[0] == '<':
		err = g.readXML(text)
	case sndlibOpening.MatchString(start):
		err = g.readSNDlib(text)
	case gmlOpening.MatchString(start):
		err = g.readGML(text)
	default:
		err = faultf(0, "is not a topology in %s", formats)
	}
	if err != nil {
		return nil, err
	}
	return g, g.checkSize()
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
