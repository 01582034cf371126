package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/google/gopacket/pcapgo"
)

type pcapSource struct {
	reader   *pcapgo.Reader
	link     LinkType
	checksum int
}

func openPcap(input *bufio.Reader) (source, error) {
	header, err := input.Peek(24)
	if err != nil {
		return nil, errHeaderCut
	}
	// gopacket keeps only 8 bits of the link type, and SLL2 needs 9.
	word := binary.LittleEndian.Uint32(header[20:])
	if header[0] == 0xa1 {
		word = binary.BigEndian.Uint32(header[20:])
	}
	s := &pcapSource{link: LinkType(word)}
	const statesChecksum = 1 << 26
	if word&statesChecksum != 0 {
		s.checksum = 2 * int(word>>28)
	}
	if s.reader, err = pcapgo.NewReader(input); err != nil {
		return nil, fmt.Errorf("has a damaged header: %w", err)
	}
	// gopacket allocates what the header claims, and some writers claim too little.
	s.reader.SetSnaplen(maxRecord)
	return s, nil
}

func (s *pcapSource) next() (record, error) {
	data, info, err := s.reader.ZeroCopyReadPacketData()
	if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
		err = io.ErrUnexpectedEOF
	}
	return record{link: s.link, data: data, length: info.Length, checksum: s.checksum, time: info.Timestamp}, err
}
