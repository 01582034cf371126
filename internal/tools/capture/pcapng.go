package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/google/gopacket/pcapgo"
)

type pcapngSource struct {
	reader *pcapgo.NgReader
	blocks *blocks
}

func openPcapng(input *bufio.Reader) (source, error) {
	b := &blocks{input: input}
	reader, err := pcapgo.NewNgReader(b, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errHeaderCut
	} else if err != nil {
		return nil, fmt.Errorf("has a damaged header: %w", err)
	}
	return &pcapngSource{reader, b}, nil
}

func (s *pcapngSource) next() (record, error) {
	// The variant without a copy would allocate any snap length that the file claims.
	data, info, err := s.reader.ReadPacketData()
	if err != nil {
		return record{}, err
	}
	device := s.blocks.devices[info.InterfaceIndex]
	return record{
		link: device.link, checksum: device.checksum, direction: s.blocks.direction,
		data: data, length: max(info.Length, len(data)), time: info.Timestamp,
	}, nil
}
