package topology

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/fairway-net/fairway/network"
)

var gigabit = Options{Capacity: network.Gbit}

func fixture(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// imported gives the result as lines, read back through the network parser.
func imported(t *testing.T, text string, o Options) (links, flows []string, notes string) {
	t.Helper()
	result, err := Import("test", strings.NewReader(text), o)
	if err != nil {
		t.Fatal(err)
	}
	file, err := network.Parse("test", result.YAML)
	if err != nil {
		t.Fatal(err)
	}
	for _, l := range file.Links {
		links = append(links, fmt.Sprint(l.Name, " ", l.Node, " ", float64(l.Capacity/network.Mbit)))
	}
	for _, f := range file.Flows {
		flows = append(flows, fmt.Sprint(f.Name, " ", f.Node, " ", f.Weight, " ", float64(f.Max/network.Mbit), " ", f.Path))
	}
	for _, note := range result.Notes {
		if !bytes.Contains(result.YAML, []byte("# - "+note)) {
			t.Errorf("the file lacks the note %q", note)
		}
	}
	return links, flows, strings.Join(result.Notes, "\n")
}

func expect(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func expectNotes(t *testing.T, notes string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(notes, part) {
			t.Errorf("no note says %q:\n%s", part, notes)
		}
	}
}

func TestSNDlib(t *testing.T) {
	for _, name := range []string{"square.txt", "square.xml"} {
		links, flows, notes := imported(t, fixture(t, name), gigabit)
		expect(t, links, "Koln-to-b-example Koln 2480.5", "b-example-to-Koln b-example 2480.5", "b-example-to-C b-example 150",
			"C-to-b-example C 150", "C-to-D C 1000", "D-to-C D 1000", "D-to-Koln D 10", "Koln-to-D Koln 10")
		expect(t, flows, "Koln_C Koln 20 0 [0 2]", "D_Koln D 3 0 [6]")
		expectNotes(t, notes, `"Köln" as Koln`, "--capacity (1 of 5)", "modules", "Parallel", "(1): Lone", "(1): C_D", "(1): C_Lone", "Repeated")

		_, flows, _ = imported(t, fixture(t, name), Options{Capacity: network.Gbit, Demands: AsMaxima})
		expect(t, flows, "Koln_C Koln 1 20 [0 2]", "D_Koln D 1 3 [6]")
		if _, flows, _ = imported(t, fixture(t, name), Options{Capacity: network.Gbit, Demands: Ignored}); len(flows) != 4*3 {
			t.Errorf("%s without demands: %q", name, flows)
		}
	}
}

func TestZoo(t *testing.T) {
	for _, name := range []string{"islands.gml", "islands.graphml"} {
		links, flows, notes := imported(t, fixture(t, name), gigabit)
		expect(t, links, "Tromso-north-to-null Tromso-north 155", "null-to-Tromso-north null 155", "null-to-null-3 null 20000",
			"null-3-to-null null-3 20000", "null-2-to-Road-To-Rome null-2 1000", "Road-To-Rome-to-null-2 Road-To-Rome 1000")
		if len(flows) != 3*2+2*1 || flows[4] != "null-3_Tromso-north null-3 1 0 [3 1]" {
			t.Errorf("%s: %q", name, flows)
		}
		expectNotes(t, notes, `"2x10Gb/s" as 20gbit`, `"OC3 and below"`, "to itself", "2 parts", `"null" as null-3`)
	}
}

func TestDirectedLinks(t *testing.T) {
	links, _, _ := imported(t, "NODES (\na\nb\n)\nLINKS (\nl (a b) 5 0 0 0 ()\nm (b a) 7 0 0 0 ()\n)", Options{})
	expect(t, links, "a-to-b a 5", "b-to-a b 7")
	links, _, notes := imported(t, "graph [directed 1 node [id 1] node [id 2] edge [source 2 target 1 LinkSpeed 3 LinkSpeedUnits M]]", Options{})
	expect(t, links, "2-to-1 2 3", "1-to-2 1 3")
	expectNotes(t, notes, "way back")
}

func line(nodes int) string {
	var b strings.Builder
	for i := range nodes {
		fmt.Fprintf(&b, "node [id %d]\n", i)
		if i > 0 {
			fmt.Fprintf(&b, "edge [source %d target %d]\n", i-1, i)
		}
	}
	return "graph [\n" + b.String() + "]"
}

func TestSampleIsSeededAndEven(t *testing.T) {
	draw := func(text string, pairs int, seed uint64) []string {
		_, flows, _ := imported(t, text, Options{Capacity: network.Gbit, Pairs: pairs, Seed: seed})
		return flows
	}
	expect(t, draw(line(9), 5, 1), draw(line(9), 5, 1)...)
	counts := map[string]int{}
	for seed := range uint64(300) {
		for _, flow := range draw(line(3), 2, seed) {
			counts[flow]++
		}
	}
	for flow, n := range counts {
		if len(counts) != 6 || n < 70 || n > 130 {
			t.Errorf("%s was drawn %d times in 600, among %d flows", flow, n, len(counts))
		}
	}
	if got := []int{len(draw(line(40), 0, 0)), len(draw(fixture(t, "square.txt"), 1, 0))}; !slices.Equal(got, []int{DefaultPairs, 1}) {
		t.Errorf("samples have %v flows", got)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for _, name := range []string{"square.txt", "square.xml", "islands.graphml", "testbed.json", "testbed.csv"} {
		text := fixture(t, name)
		want, _, _ := imported(t, text, gigabit)
		forms := []string{"\ufeff" + text, strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r"),
			strings.NewReplacer("UTF-8", "ISO-8859-1", "ö", "\xf6").Replace(text)}
		for _, e := range []encoding.Encoding{charmap.Windows1252, utf.UTF16(utf.LittleEndian, utf.UseBOM),
			utf.UTF16(utf.BigEndian, utf.IgnoreBOM), utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)} {
			form, err := e.NewEncoder().String(text)
			if err != nil {
				t.Fatal(err)
			}
			forms = append(forms, form)
		}
		for _, form := range forms {
			got, _, _ := imported(t, form, gigabit)
			expect(t, got, want...)
		}
	}
}

func TestSpeedInLabel(t *testing.T) {
	for text, mbit := range map[string]network.Rate{
		"OC-192c": 9953.28, "OC48/STM16": 2488.32, "2x10Gb/s": 20000, "Lit Fibre (2.5 Gbps)": 2500, "10GE": 10000, "155 Mbit/s": 155,
		"4 x STM-1": 622.08, "DS-3": 44.736, "10G": 10000, "10 GbE": 10000,
		"100-155 Mbit/s": 0, "34/45 Mbit/s": 0, "<10 Gbps": 0, "OC3 and below": 0, "OC3/OC12": 0, "10 MB/s": 0, "2,5 Gbps": 0,
		"Nx10G": 0, "n x 10G": 0, "up to 1 Gbps": 0, "Dark Blue": 0, "10": 0, "100 km": 0, "500 m": 0, "10G + 10G": 0,
		"STM-16x4": 9953.28, "10GEx12": 120000, "1Gex2": 2000, "40G (x2)": 80000, "100 Mbit/s * 3": 300, "E1": 2.048, "1 Gbit/sec": 1000,
		"e1": 0, ".5 Gbps": 0, "10G & 10G": 0, "10Gx2.5": 0, "10Gx0": 0, "two 10G": 0, "half STM-1": 0, "5m x2": 0,
	} {
		if got := speedInLabel(text).total(); got-mbit*network.Mbit > 1 || mbit*network.Mbit-got > 1 {
			t.Errorf("%q is %v, want %v", text, got, mbit*network.Mbit)
		}
	}
}

func TestErrorsNameFileLineAndCause(t *testing.T) {
	square := fixture(t, "square.txt")
	edit := func(from, to string) string { return strings.Replace(square, from, to, 1) }
	for want, text := range map[string]string{
		"f: is empty":                                "\n",
		"f: is not a topology in":                    "Nothing of the kind.",
		"f: is not a topology but a network file":    "links: []",
		"f: is a spreadsheet":                        "PK\x03\x04 xl/workbook.xml",
		"f: is compressed":                           "\x1f\x8b\x08",
		"f: is larger than the limit of 16 MiB":      strings.Repeat(" ", maxBytes+1),
		`f:5: unit "ERLANG"`:                         edit("MBITPERSEC", "ERLANG"),
		`f:12: node "C" is already on line 11`:       edit("  D\n", "  C\n"),
		`f:17: capacity "2480,50" is not a number`:   edit("2480.50", "2480,50"),
		`f:18: capacity "NaN" is not a number`:       edit("100.00", "NaN"),
		"f:19: a link is written":                    edit("L3 ( C", "L3 ("),
		`f:21: a link names node "E"`:                edit("L5 ( D", "L5 ( E"),
		`f:25: demand "-1" is negative`:              edit("12.50", "-1"),
		"f:24: the file ends before section DEMANDS": strings.Split(square, "  D2")[0],
		"f:1: this SNDlib file is a model":           edit("type: network", "type: model"),
		"f:3: the XML is broken":                     "<graphml>\n<graph>\n</graphml>",
		`f:1: XML that opens with "html"`:            "<html></html>",
		"f:2: hyperedges":                            "<graphml><graph>\n<hyperedge/></graph></graphml>",
		"f:2: a string has no closing quote":         "graph [\nlabel \"x ]",
		"f:2: a second graph":                        "graph []\ngraph []",
		"f:1: nesting is deeper":                     strings.Repeat("graph [", 100),
		"f: there are no links":                      line(1),
		"more than 4096 nodes":                       line(maxNodes + 1),
		"fewer flows with --pairs":                   line(maxNodes),
	} {
		if _, err := Import("f", strings.NewReader(text), gigabit); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	const want = "f:20: link C-to-D has no capacity (1 of the 5 links have none); give them one with --capacity"
	if _, err := Import("f", strings.NewReader(square), Options{}); err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func FuzzImport(f *testing.F) {
	for _, name := range []string{"square.txt", "square.xml", "islands.gml", "islands.graphml", "testbed.json", "testbed.csv"} {
		f.Add(fixture(f, name))
	}
	long := strings.Repeat("x", 99)
	f.Add("graph [node [id 0 label \"\x1b[2J\nflows: []\u2028\u202e\"] node [id 1 label \"東京\"] node [id 2 label " + long + "] node [id 3 label " + long +
		"] edge [source 0 target 1 LinkLabel \"\n\x07\"] edge [source 2 target 3]]")
	f.Fuzz(func(t *testing.T, text string) {
		result, err := Import("odd\n\x1bname", strings.NewReader(text), gigabit)
		shown := fmt.Sprint(err)
		if err == nil {
			shown = strings.ReplaceAll(string(result.YAML), "\n", "")
		}
		if strings.ContainsFunc(shown, func(r rune) bool { return !unicode.IsPrint(r) }) || strings.Contains(shown, "do not fit") && !strings.Contains(shown, "between") {
			t.Errorf("%q", shown)
		}
	})
}
