package network

import (
	"strings"
	"unicode/utf8"
	"unsafe"

	"github.com/fairway-net/fairway/internal/text/charset"
)

const byteOrderMark = "\ufeff"

// decodeText returns data as valid UTF-8 without a byte-order mark. To spare a
// copy of a very large file, the text may share memory with data: clone any
// part of it that outlives the parse.
func decodeText(data []byte) (string, *Problem) {
	if wide := charset.Wide(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", problemf(1, "the file is not valid %v; save it as UTF-8", wide)
		}
	}
	text := strings.TrimLeft(unsafe.String(unsafe.SliceData(data), len(data)), byteOrderMark)
	if utf8.ValidString(text) {
		return text, nil
	}
	at := 0
	for {
		r, size := utf8.DecodeRuneInString(text[at:])
		if r == utf8.RuneError && size == 1 {
			return "", problemf(lineAt(text, at), "byte %#02x is not UTF-8; save the file as UTF-8", text[at])
		}
		at += size
	}
}

// opensWithBrace works in every encoding, so that the size limit can be chosen
// before the file is read in full.
func opensWithBrace(data []byte) bool {
	for _, c := range data {
		if strings.IndexByte(" \t\r\n\x00\xef\xbb\xbf\xfe\xff", c) < 0 {
			return c == '{'
		}
	}
	return false
}

// lineAt returns the line of an offset, whichever line ends the text has.
func lineAt(text string, offset int) int32 {
	before := text[:offset]
	return int32(1 + strings.Count(before, "\n") + strings.Count(before, "\r") - strings.Count(before, "\r\n"))
}
