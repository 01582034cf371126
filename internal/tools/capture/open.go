package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// maxRecord bounds a packet or a block. tcpdump and Wireshark keep at most 256 KiB
// of a packet.
const maxRecord = 1 << 20

type direction uint8

const (
	unmarked direction = iota
	received
	sent
)

// record is a packet as a capture file holds it.
type record struct {
	link LinkType
	data []byte
	// length is that of the whole packet, of which data may be only the start.
	// checksum of its bytes are Ethernet's frame check sequence.
	length, checksum int
	time             time.Time
	direction        direction
	// iface is the name of its interface, if the capture has that.
	iface string
}

// source gives records, each valid until the next. It ends with [io.EOF], or with
// [io.ErrUnexpectedEOF] inside a record.
type source interface{ next() (record, error) }

var errHeaderCut = errors.New("ends inside its header")

// pcapMagics are for microseconds and nanoseconds, in both byte orders.
var pcapMagics = []string{"\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1"}

// Recognise reports whether data is the start of a capture that is not compressed.
func Recognise(data []byte) bool {
	if bytes.HasPrefix(data, []byte(sectionMagic)) {
		// That magic is only line ends, with which text may start too.
		return len(data) >= framing && sectionOrder(data) != nil
	}
	return slices.Contains(pcapMagics, string(data[:min(len(data), 4)]))
}

func open(r io.Reader) (source, error) {
	input := bufio.NewReaderSize(r, 64<<10)
	if magic, _ := input.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		unpacked, err := gzip.NewReader(input)
		if err != nil {
			return nil, fmt.Errorf("cannot be unpacked: %w", err)
		}
		input = bufio.NewReaderSize(unpacked, 64<<10)
	}
	magic, err := input.Peek(4)
	switch {
	case len(magic) == 0 && errors.Is(err, io.EOF):
		return nil, errors.New("is empty")
	case err != nil && !errors.Is(err, io.EOF):
		return nil, fmt.Errorf("cannot be read: %w", err)
	}
	if slices.Contains(pcapMagics, string(magic)) {
		return openPcap(input)
	}
	switch string(magic) {
	case sectionMagic:
		return openPcapng(input)
	case "\x28\xb5\x2f\xfd", "\x04\x22\x4d\x18", "\xfd7zX", "PK\x03\x04", "BZh9":
		return nil, errors.New("is compressed, and not with gzip; unpack it first, or into a pipe")
	}
	return nil, errors.New("is not a pcap or pcapng file; write one with tcpdump -w FILE")
}
