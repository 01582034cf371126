package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
)

const (
	// Options of an interface.
	nameOption       = 2
	resolutionOption = 9
	checksumOption   = 13
	offsetOption     = 14
	// An option of a packet.
	flagsOption = 2

	maxDevices = 65_536
	// maxNameBytes is the longest name of an interface on Linux.
	maxNameBytes = 15
)

type pcapngSource struct {
	blocks
	// devices are the current section's interfaces.
	devices []device
}

type device struct {
	name       string
	link       LinkType
	snapLength uint32
	checksum   int
	clock      clock
}

func openPcapng(input *bufio.Reader) (source, error) {
	s := &pcapngSource{blocks: blocks{input: input}}
	first, err := s.blocks.next()
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errHeaderCut
	} else if err != nil {
		return nil, fmt.Errorf("has a damaged header: %w", err)
	}
	if err := s.startSection(first); err != nil {
		return nil, fmt.Errorf("cannot be read: %w", err)
	}
	return s, nil
}

func (s *pcapngSource) next() (record, error) {
	for {
		b, err := s.blocks.next()
		switch {
		case err != nil:
		case b.kind == sectionBlock:
			err = s.startSection(b)
		case b.kind == interfaceBlock:
			err = s.addDevice(b)
		case b.kind == simpleBlock:
			return s.simplePacket(b)
		default:
			return s.packet(b)
		}
		if err != nil {
			return record{}, err
		}
	}
}

// startSection takes any minor version. Some writers put 1.2 on files that are 1.0.
func (s *pcapngSource) startSection(b body) error {
	s.devices = nil
	if major := s.order.Uint16(b.fixed[4:]); major != 1 {
		return fmt.Errorf("a section has version %d.%d of pcapng, and only version 1 is known", major, s.order.Uint16(b.fixed[6:]))
	}
	return nil
}

func (s *pcapngSource) addDevice(b body) error {
	if len(s.devices) == maxDevices {
		return fmt.Errorf("there are more than %d interfaces, which is the limit", maxDevices)
	}
	d := device{link: LinkType(s.order.Uint16(b.fixed)), snapLength: s.order.Uint32(b.fixed[4:]), clock: clock{resolution: microseconds}}
	var malformed error
	err := s.options(b.rest, func(code uint16, value []byte) {
		switch {
		case code == nameOption:
			// One byte more keeps a longer name from passing for a real one.
			d.name = strings.TrimRight(string(value[:min(len(value), maxNameBytes+1)]), "\x00")
		case code == resolutionOption && len(value) == 1:
			d.clock.resolution = value[0]
		case code == offsetOption && len(value) == 8:
			d.clock.offset = int64(s.order.Uint64(value))
		case code == resolutionOption || code == offsetOption:
			malformed = errors.New("an interface's time resolution or offset has the wrong length")
		case code == checksumOption && len(value) == 1:
			// The standard says bits and shows bytes; writers do both.
			if d.checksum = int(value[0]); d.checksum >= 8 {
				d.checksum /= 8
			}
		}
	})
	s.devices = append(s.devices, d)
	return errors.Join(err, malformed)
}

func (s *pcapngSource) device(index uint32) (*device, error) {
	if int64(index) >= int64(len(s.devices)) {
		return nil, fmt.Errorf("its section does not describe interface %d", index)
	}
	return &s.devices[index], nil
}

// simplePacket reads a block that has no time, and belongs to the first interface.
func (s *pcapngSource) simplePacket(b body) (record, error) {
	d, err := s.device(0)
	if err != nil {
		return record{}, err
	}
	length := s.order.Uint32(b.fixed)
	captured := length
	if d.snapLength != 0 {
		captured = min(captured, d.snapLength)
	}
	return d.record(b.rest, captured, length)
}

func (s *pcapngSource) packet(b body) (record, error) {
	index := s.order.Uint32(b.fixed)
	if b.kind == oldPacketBlock {
		index = uint32(s.order.Uint16(b.fixed))
	}
	d, err := s.device(index)
	if err != nil {
		return record{}, err
	}
	r, err := d.record(b.rest, s.order.Uint32(b.fixed[12:]), s.order.Uint32(b.fixed[16:]))
	if err != nil {
		return record{}, err
	}
	r.time = d.clock.time(uint64(s.order.Uint32(b.fixed[4:]))<<32 | uint64(s.order.Uint32(b.fixed[8:])))
	err = s.options(b.rest[padded(len(r.data)):], func(code uint16, value []byte) {
		if code != flagsOption || len(value) != 4 {
			return
		}
		flags := s.order.Uint32(value)
		r.direction = [4]direction{1: received, 2: sent}[flags&3]
		if checksum := int(flags >> 5 & 15); checksum != 0 {
			r.checksum = checksum
		}
	})
	return r, err
}

func (d *device) record(data []byte, captured, length uint32) (record, error) {
	if captured > uint32(len(data)) {
		return record{}, errLengths
	}
	return record{link: d.link, iface: d.name, checksum: d.checksum, data: data[:captured], length: int(max(length, captured))}, nil
}
