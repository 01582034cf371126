package capture

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/fairway-net/fairway/internal/text/ipproto"
	"github.com/fairway-net/fairway/network"
)

func flows(t testing.TB, matches ...string) []network.Flow {
	t.Helper()
	text := "flows:\n"
	for i, match := range matches {
		text += fmt.Sprintf("  - name: f%d\n    match: %s\n", i, match)
	}
	file, err := network.Parse("net.yaml", []byte(text))
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return file.Flows
}

func fixture(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func summarise(t *testing.T, data []byte, o Options) *Summary {
	t.Helper()
	s, err := Summarise(iotest.HalfReader(bytes.NewReader(data)), o)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func noted(s *Summary, text string) bool { return strings.Contains(strings.Join(s.Notes, "\n"), text) }

var be = binary.BigEndian

// ipPacket has no link header, and size bytes after its IP header.
func ipPacket(src, dst string, protocol uint8, srcPort, dstPort uint16, size int) []byte {
	from, to := netip.MustParseAddr(src), netip.MustParseAddr(dst)
	header := []byte{0: 0x45, 9: protocol, 11: 0}
	if from.Is6() {
		header = []byte{0: 0x60, 6: protocol, 7: 0}
	}
	return slices.Concat(header, from.AsSlice(), to.AsSlice(), be.AppendUint16(be.AppendUint16(nil, srcPort), dstPort), make([]byte, size-4))
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = be.AppendUint32(b, v)
	}
	return b
}

// pcapFile and block write big-endian, which the files in testdata are not.
func pcapFile(link uint32, packets ...[]byte) []byte {
	file := words(0xa1b2c3d4, 2<<16|4, 0, 0, 65535, link)
	for i, p := range packets {
		file = append(append(file, words(uint32(1+i), 0, uint32(len(p)), uint32(len(p)))...), p...)
	}
	return file
}

func block(kind uint32, parts ...[]byte) []byte {
	var body []byte
	for _, part := range parts {
		body = append(append(body, part...), make([]byte, padded(len(part))-len(part))...)
	}
	length := uint32(12 + len(body))
	return slices.Concat(words(kind, length), body, words(length))
}

var section = block(sectionBlock, words(0x1a2b3c4d, 1<<16, 0, 0))

func packetOn(device, flags uint32, p []byte) []byte {
	return block(packetBlock, words(device, 0, 0, uint32(len(p)), uint32(len(p))), p, words(flagsOption<<16|4, flags, 0))
}

func TestCapturesOfRealTools(t *testing.T) {
	// Three datagrams of 100 bytes, and one of 2000 in two fragments.
	const udp, ipv4, ipv6 = 3*108 + 2008, 5 * 20, 5*40 + 2*8
	for _, test := range []struct {
		file         string
		copies, link uint64
		note         string
	}{
		{"ethernet.pcap", 1, 14, ""},
		{"comments.pcapng.gz", 1, 14, ""},
		{"sll.pcap", 1, 14, "Received packets (12)"},
		{"sll2.pcap", 1, 14, "Received packets (12)"},
		{"mixed.pcapng", 2, 14, "Received packets (12)"},
		{"raw.pcapng", 1, 0, "without an Ethernet header"},
	} {
		s := summarise(t, fixture(t, test.file), Options{Flows: flows(t, "{dst: 192.0.2.2, dst_port: 5201}", "{dst_port: 5201}")})
		for i, ip := range []uint64{ipv4, ipv6} {
			got, want := s.Flows[i], test.copies*(udp+ip+5*test.link)
			if got.Packets != 5*test.copies || got.Bytes != want || got.Rate != network.Rate(8*float64(want)/s.Seconds) {
				t.Errorf("%s: %+v, want %d bytes", test.file, got, want)
			}
		}
		if s.Unmatched.Packets != 16*test.copies || s.Exempt.Packets != 4*test.copies || s.Seconds < 0.183 || s.Seconds > 0.184 {
			t.Errorf("%s: %+v", test.file, s)
		}
		if !noted(s, test.note) || (test.note == "") != (len(s.Notes) == 0) {
			t.Errorf("%s: notes %q, want %q", test.file, s.Notes, test.note)
		}
	}
}

func TestSaysWhenHeadersWereNotCaptured(t *testing.T) {
	s := summarise(t, fixture(t, "snap.pcap"), Options{Flows: flows(t, "{dst_port: 5201}")})
	if s.Flows[0].Packets != 0 || s.Exempt.Packets != 2 || !noted(s, "snap length cut short (18)") {
		t.Errorf("%+v", s)
	}
}

func TestOutgoingOnly(t *testing.T) {
	p := ipPacket("10.0.0.1", "10.0.0.2", 17, 1, 2, 8)
	flagged := slices.Concat(section, block(interfaceBlock, words(uint32(Raw)<<16, 0)), packetOn(0, 1, p), packetOn(0, 2, p), packetOn(0, 1, p))
	for name, test := range map[string]struct {
		data    []byte
		packets uint64
		unknown bool
	}{
		"SLL":          {fixture(t, "sll.pcap"), 14, false},
		"SLL2":         {fixture(t, "sll2.pcap"), 14, false},
		"pcapng flags": {flagged, 1, false},
		"no direction": {fixture(t, "ethernet.pcap"), 26, true},
	} {
		if s := summarise(t, test.data, Options{Outgoing: true}); s.Unmatched.Packets != test.packets || noted(s, "no direction") != test.unknown {
			t.Errorf("%s: %+v", name, s)
		}
	}
}

func TestBytesAreThoseOfAnAgent(t *testing.T) {
	p := ipPacket("10.0.0.1", "10.0.0.2", 17, 1, 2, 80)
	ethernet := slices.Concat(make([]byte, 12), []byte{8, 0}, p)
	checked := append(slices.Clone(ethernet), 1, 2, 3, 4)
	for name, test := range map[string]struct {
		data  []byte
		bytes uint64
		note  string
	}{
		"checksum in pcap": {pcapFile(2<<28|1<<26|1, checked), 114, ""},
		"checksum in pcapng": {slices.Concat(section,
			block(interfaceBlock, words(1<<16, 0, checksumOption<<16|1, 4<<24)), packetOn(0, 0, checked)), 114, ""},
		"VLAN":         {pcapFile(1, slices.Concat(make([]byte, 12), []byte{0x81, 0, 0, 7, 8, 0}, p)), 118, "VLAN"},
		"tun in SLL":   {pcapFile(113, slices.Concat(words(4<<16|0xfffe, 0, 0, 0x0800), p)), 100, "without an Ethernet"},
		"BSD loopback": {pcapFile(0, slices.Concat(words(2), p)), 100, ""},
		"offloaded":    {pcapFile(1, append(slices.Clone(ethernet), make([]byte, 9000)...)), 9114, "offloaded"},
		"second section, simple block, foreign device": {slices.Concat(
			section, block(interfaceBlock, words(127<<16, 0)), packetOn(0, 0, ethernet), block(0xbad, make([]byte, 2*maxRecord)),
			section, block(interfaceBlock, words(1<<16, 0)), block(simpleBlock, words(114), ethernet)), 114, "such as 127"},
	} {
		if s := summarise(t, test.data, Options{Flows: flows(t, "{dst_port: 2}")}); s.Flows[0].Bytes != test.bytes || !noted(s, test.note) {
			t.Errorf("%s: %+v", name, s)
		}
	}
}

func TestCutOffAnywhere(t *testing.T) {
	for _, name := range []string{"sll2.pcap", "raw.pcapng"} {
		data := fixture(t, name)[:1200]
		before := summarise(t, data[:299], Options{})
		for length := 300; length <= len(data); length++ {
			s := summarise(t, data[:length], Options{})
			// The count rises exactly where a packet ends.
			if more := s.Unmatched.Packets - before.Unmatched.Packets; more > 1 || noted(s, "cut off") != (more == 0) {
				t.Fatalf("%s at %d bytes: %+v after %+v", name, length, s, before)
			}
			before = s
		}
	}
	packed := fixture(t, "comments.pcapng.gz")
	if s := summarise(t, packed[:len(packed)-100], Options{}); s.Unmatched.Packets == 0 || !noted(s, "cut off") {
		t.Errorf("gzip: %+v", s)
	}
}

func TestRefusals(t *testing.T) {
	device := block(interfaceBlock, words(1<<16, 0))
	for want, data := range map[string][]byte{
		"is empty":                 nil,
		"not a pcap":               []byte("12:00:01 IP 10.0.0.1 > 10.0.0.2"),
		"not with gzip":            []byte("\x28\xb5\x2f\xfd...."),
		"inside its header":        pcapFile(1)[:20],
		"link type 127":            pcapFile(127, make([]byte, 60)),
		"damaged at packet 2":      append(pcapFile(1, make([]byte, 60)), words(0, 0, 1<<30, 1<<30)...),
		"lengths do not add up":    slices.Concat(section, device, block(packetBlock, words(0, 0, 0, 1<<31, 1<<31))),
		"the limit is":             slices.Concat(section, device, words(packetBlock, 1<<31, 0)),
		"version 2.0":              block(sectionBlock, words(0x1a2b3c4d, 2<<16, 0, 0)),
		"no byte order":            block(sectionBlock, words(0, 1<<16, 0, 0)),
		"time resolution":          slices.Concat(section, block(interfaceBlock, words(1<<16, 0, resolutionOption<<16|4, 6<<24))),
		"not describe interface 1": slices.Concat(section, device, packetOn(1, 0, make([]byte, 60))),
	} {
		if _, err := Summarise(bytes.NewReader(data), Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOfferedMatchesTakeTheirPackets(t *testing.T) {
	pairs := [][2]string{{"10.0.0.1", "0.0.0.0"}, {"2001:db8::", "::"}, {"::ffff:10.0.0.1", "::1"}}
	for _, pair := range pairs {
		for _, protocol := range append(slices.Collect(maps.Keys(ipproto.Names)), 0, 43, 44, 59, 60, 255) {
			for _, ports := range [][2]uint16{{40000, 443}, {443, 40000}, {40000, 50000}, {0, 9}, {0, 0}} {
				data := pcapFile(uint32(Raw), ipPacket(pair[0], pair[1], protocol, ports[0], ports[1], 4))
				s := summarise(t, data, Options{Top: 1})
				if s.Exempt.Packets > 0 {
					continue
				}
				if match := s.Conversations[0].Match; summarise(t, data, Options{Flows: flows(t, match)}).Flows[0].Packets != 1 {
					t.Fatalf("%s does not take %v, protocol %d, ports %v", match, pair, protocol, ports)
				}
			}
		}
	}
}

func TestConversationsGatherAServiceAndSpareNATS(t *testing.T) {
	s := summarise(t, pcapFile(uint32(Raw),
		ipPacket("10.0.0.1", "10.0.0.2", 17, 53, 40000, 100),
		ipPacket("10.0.0.1", "10.0.0.2", 6, 40001, 443, 60), ipPacket("10.0.0.1", "10.0.0.2", 6, 40002, 443, 60),
		ipPacket("10.0.0.1", "10.0.0.2", 6, 40003, 4222, 900),
	), Options{Top: 5, Exempt: []network.Match{*flows(t, "{dst_port: 4222}")[0].Match}})
	want := []Conversation{
		{"{src: 10.0.0.1, dst: 10.0.0.2, protocol: tcp, dst_port: 443}", Count{2, 160, 8 * 160 / 3.0}},
		{"{src: 10.0.0.1, dst: 10.0.0.2, protocol: udp, src_port: 53}", Count{1, 120, 8 * 120 / 3.0}},
	}
	if !slices.Equal(s.Conversations, want) || s.Exempt.Bytes != 920 {
		t.Errorf("%+v", s)
	}
}

func TestMemoryIsBoundedInAScan(t *testing.T) {
	tally := newTally(Options{Top: 1})
	late, scan := ipPacket("10.0.0.1", "10.0.0.2", 17, 40000, 9, 8), ipPacket("10.0.0.1", "0.0.0.0", 17, 40000, 9, 80)
	scan[6] = 0x20 // A first fragment, to be remembered.
	for i := range uint32(4 * MaxConversations) {
		be.PutUint32(scan[16:], i)
		tally.add(record{link: Raw, data: scan, length: len(scan)})
		if i > 2*MaxConversations && i%1000 == 0 {
			tally.add(record{link: Raw, data: late, length: len(late)})
		}
	}
	c := tally.classifier
	if n := max(len(tally.conversations.table), len(c.flowCache.young)+len(c.flowCache.old), len(c.parser.fragments.young)); n > MaxConversations {
		t.Errorf("a table has %d entries", n)
	}
	if s, err := tally.finish(); err != nil || !strings.Contains(s.Conversations[0].Match, "dst: 10.0.0.2,") || !noted(s, "too many conversations") {
		t.Errorf("%+v, %v", s, err)
	}
}

func FuzzSummarise(f *testing.F) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, name := range []string{"ethernet.pcap", "sll.pcap", "mixed.pcapng"} {
		for range 50 {
			data := fixture(f, name)[:1000]
			data[random.IntN(400)] = byte(random.Uint32())
			f.Add(data)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := Summarise(bytes.NewReader(data), Options{Top: 3})
		if err != nil {
			return
		}
		if err := s.WriteJSON(&bytes.Buffer{}); err != nil {
			t.Fatal(err)
		}
		for _, c := range s.Conversations {
			flows(t, c.Match)
		}
	})
}
