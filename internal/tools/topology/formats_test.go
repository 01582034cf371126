package topology

import (
	"fmt"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/network"
)

// example is a file with the links that it should give, in Mbit/s, and part of a note.
// A link is "a b 10", or "a b 10/20" if its way back differs.
type example struct {
	text, links, note string
	options           Options
}

func expectExamples(t *testing.T, examples map[string]example) {
	t.Helper()
	for name, e := range examples {
		t.Run(name, func(t *testing.T) {
			var want []string
			for link := range strings.SplitSeq(e.links, ", ") {
				f := strings.Fields(link)
				rates := strings.Split(f[2], "/")
				want = append(want, fmt.Sprintf("%s-to-%s %[1]s %[3]s", f[0], f[1], rates[0]), fmt.Sprintf("%s-to-%s %[1]s %[3]s", f[1], f[0], rates[len(rates)-1]))
			}
			links, _, notes := imported(t, e.text, e.options)
			expect(t, links, want...)
			expectNotes(t, notes, e.note)
		})
	}
}

func expectRefusals(t *testing.T, o Options, refusals map[string]string) {
	t.Helper()
	for want, text := range refusals {
		if _, err := Import("f", strings.NewReader(text), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSNDlibUnitsAndBrackets(t *testing.T) {
	file := func(unit, linkEnd, demandEnd string) string {
		return "META (\nunit = " + unit + "\n)\nNODES (\na\nb\n)\nLINKS (\nl (a b) 8000 0 0 0" + linkEnd + "\n)\nDEMANDS (\nd (a b) 1 30 UNLIMITED" + demandEnd + "\n)"
	}
	expectExamples(t, map[string]example{
		"bits":           {text: file("BITSPERSEC", " ()", ""), links: "a b 0.008"},
		"bit":            {text: file("BITPERSEC", " ()", ""), links: "a b 0.008"},
		"plural":         {text: file("GBITSPERSEC", " ()", ""), links: "a b 8e+06"},
		"usual spelling": {text: file("kbit/s", " ()", ""), links: "a b 8"},
		"empty brackets": {text: file("MBITPERSEC", "", " ()"), links: "a b 8000"},
		"full brackets":  {text: file("MBITPERSEC", "", " ( l )"), links: "a b 8000", note: "admissible paths"},
		"no unit":        {text: file("", " ()", ""), links: "a b 8", options: Options{Unit: network.Kbit}},
		"unknown unit":   {text: file("CHANNELS", " ()", ""), links: "a b 512", options: Options{Unit: 64 * network.Kbit}},
		"unit not used":  {text: file("MBITPERSEC", " ()", ""), links: "a b 8000", note: "--unit is not used", options: Options{Unit: network.Kbit}},
	})
	expectRefusals(t, Options{}, map[string]string{
		`f:2: unit "MBYTEPERSEC" is not plainly one of bits`: file("MBYTEPERSEC", " ()", ""),
		"f:12: a demand is written":                          file("MBITPERSEC", " ()", " 7"),
	})
}

func gml(edges ...string) string {
	text := "graph [ node [id 0 label a] node [id 1 label b] node [id 2 label c]\n"
	for i, e := range edges {
		text += fmt.Sprintf("edge [source %d target %d %s]\n", i, i+1, e)
	}
	return text + "]"
}

func graphML(keys, graphData, data string) string {
	return "<graphml>" + keys + "<graph>" + graphData + `<node id="a"/><node id="b"/><edge source="a" target="b">` + data + "</edge></graph></graphml>"
}

func TestCapacityAttributes(t *testing.T) {
	const key = `<key id="k" for="edge" attr.name="Bandwidth"><default>7</default></key>`
	expectExamples(t, map[string]example{
		"bundle":             {text: gml(`LinkSpeedRaw 1e9 LinkLabel "1GEx4"`), links: "a b 4000", note: `added up (1): "1GEx4" as 4gbit`},
		"bundle count first": {text: gml(`LinkSpeed 40 LinkSpeedUnits G LinkLabel "2x40G"`), links: "a b 80000"},
		"bundle counted":     {text: gml(`LinkSpeedRaw 4e9 LinkLabel "1GEx4"`), links: "a b 4000"},
		"label differs":      {text: gml(`LinkSpeedRaw 1e9 LinkLabel "1G + 100M"`), links: "a b 1000", note: "may mean another"},
		"long units":         {text: gml(`LinkSpeed 3 LinkSpeedUnits "Gbps"`), links: "a b 3000"},
		"megabits":           {text: gml("bw 10", "bw 0.5"), links: "a b 10, b c 0.5", note: "taken as Mbit/s"},
		"bits":               {text: gml("capacity 25000000"), links: "a b 25", note: "taken as bit/s"},
		"given unit":         {text: gml("capacity 25000000"), links: "a b 25000", options: Options{Unit: network.Kbit}},
		"unit in name":       {text: gml("link_speed_gbps 2"), links: "a b 2000", note: "are all 2gbit"},
		"unit beside":        {text: gml(`cap 2 cap_unit "Gbps"`), links: "a b 2000"},
		"unit of lengths":    {text: gml(`cap 2 length 5 unit "m"`), links: "a b 2", note: "taken as Mbit/s"},
		"unit in value":      {text: gml(`rate "1.5 Gbit/s"`, `rate "OC-3"`), links: "a b 1500, b c 155.52"},
		"two names":          {text: gml("bw 1 capacity 2"), links: "a b 2", note: `as the capacity: "bw"`},
		"zoo first":          {text: gml("bw 1 LinkSpeedRaw 3e6"), links: "a b 3", note: `as the capacity: "bw"`},
		"chosen":             {text: gml("weight 1 LinkSpeedRaw 3e6"), links: "a b 1", options: Options{CapacityFrom: "Weight"}},
		"only alike":         {text: gml("bandwidth_used 1 caption 2"), links: "a b 1000", note: `"bandwidth_used", "caption"`, options: gigabit},
		"label has a unit":   {text: gml(`LinkSpeed "4" LinkLabel "4 Gbps"`), links: "a b 4000"},
		"label is surer":     {text: gml(`rate 0.5 LinkLabel "4 Gbps"`), links: "a b 4000", note: `as the capacity: "rate"`},
		"a road":             {text: gml(`speed "80 km/h"`), links: "a b 1000", note: `as the capacity: "speed"`, options: gigabit},
		"in words":           {text: gml(`speed "fast"`), links: "a b 1000", note: `as the capacity: "speed"`, options: gigabit},
		"nested":             {text: gml(`capacity [ value 4 ]`), links: "a b 1000", note: `as the capacity: "capacity"`, options: gigabit},
		"datum":              {text: graphML(key, "", `<data key="k">9</data>`), links: "a b 9"},
		"default":            {text: graphML(key, "", ""), links: "a b 7"},
		"key without a name": {text: graphML(`<key id="capacity"/>`, "", `<data key="capacity">9</data>`), links: "a b 9"},
		"unit of the graph":  {text: graphML(key+`<key id="u" attr.name="bandwidth_unit"/>`, `<data key="u">Gbps</data>`, ""), links: "a b 7000"},
	})
	expectRefusals(t, Options{}, map[string]string{
		`which of the unused values it is: "weight"`:         gml("weight 4"),
		`f:3: capacities from "64000" to "2000000" have no`:  gml("bw 64000", "bw 2000000"),
		`f:3: the link from "1" to "2": capacity "1" has no`: gml(`bw "1G"`, "bw 1"),
		`"10 MB/s" is not plainly in bits`:                   gml(`bw "10 MB/s"`),
		`unit "MiB" is not plainly one of bits`:              gml("bw_MiB 10"),
		`unit "Gig" is unknown`:                              gml("bw 10 unit Gig"),
		`f:2: unit "GbE" is unknown`:                         "source,target,capacity\n,,GbE\na,b,10\n",
		`unit "furlong" is unknown`:                          gml("bw 10 bw_unit furlong"),
		`"-10G" is negative`:                                 gml(`bw "-10G"`),
		`"1-10G" is not a rate`:                              gml(`bw "1-10G"`),
		`"1e99" is more than`:                                gml("bw 1e99"),
		"more than 1024 attributes":                          gml(strings.Repeat("x 1 ", maxColumns)),
		"beside another of the same name":                    gml("bw 1 bw 2"),
	})
	expectRefusals(t, Options{CapacityFrom: "wieght"}, map[string]string{`did you mean "weight"?`: gml("weight 4")})
}

func TestNodeLink(t *testing.T) {
	file := func(head, links string) string {
		return "{" + head + `"nodes": [{"id": "a"}, {"id": "b"}],` + "\n" + `"edges": [` + links + "]}"
	}
	const ab, ba = `{"source": "a", "target": "b", "bw": 1, "key": 0}`, `{"source": "b", "target": "a", "bw": 2, "key": 1}`
	expectExamples(t, map[string]example{
		"links":      {text: fixture(t, "testbed.json"), links: "Koln core 100, core edge 2488.32, edge h1 2.5, edge h2 10000"},
		"directed":   {text: file(`"directed": true,`, ab+","+ba), links: "a b 1/2"},
		"multigraph": {text: file(`"directed": false, "multigraph": true,`, ab+","+ba), links: "a b 3", note: "Parallel"},
		"same key":   {text: file(`"directed": false, "multigraph": true,`, ab+","+ab), links: "a b 1", note: "count once"},
		"simple":     {text: file(`"directed": false, "multigraph": false,`, ab+","+ba), links: "b a 2", note: "count once"},
		"unsaid":     {text: file("", ab+","+ba), links: "a b 1/2", note: "listed both ways"},
		"positions":  {text: file("", `{"source": 1, "target": 0, "bw": 1}`), links: "b a 1", note: "by position"},
		"unit":       {text: file(`"graph": {"bw_unit": "Gbps"},`, ab), links: "a b 1000"},
		"NaN":        {text: file(`"x": ["NaN\"", -Infinity],`, ab+`, {"source": "a", "target": "b", "bw": NaN}`), links: "a b 1001", options: gigabit},
		"records":    {text: `[{"from": "a", "to": "b", "capacity": "1G"}]`, links: "a b 1000"},
		"numbers":    {text: `{"nodes": [{"id": 1}, {"id": 0, "name": "z"}], "links": [{"source": 0.0, "target": 1, "bw": 1}]}`, links: "z 1 1"},
		"tuples":     {text: `{"nodes": [{"id": [0, 1]}, {"id": ["s", [1, 2]]}], "links": [{"source": [0, 1], "target": ["s", [1, 2]], "bw": 1}]}`, links: "0-1 s-1-2 1"},
	})
	expectRefusals(t, gigabit, map[string]string{
		"f:2: the JSON is broken":                     file("", ab+","),
		`f:1: the JSON is broken: "unexpected end`:    `{"nodes": [`,
		`f:2: a link names node "c"`:                  file("", `{"source": "a", "target": "c"}`),
		"f:2: a link needs a source":                  file("", `{"source": "a"}`),
		`f:2: the link from "b" to "a": capacity "In`: file("", ab+`, {"source": "b", "target": "a", "bw": Infinity}`),
		"a second list of links":                      file(`"links": [],`, ab),
		"node_link_data":                              `{"nodes": [], "adjacency": []}`,
		"but a network file":                          `{"links": [{"name": "l", "capacity": "1gbit"}]}`,
		"nesting is deeper":                           `{"a":` + strings.Repeat("[", 99) + strings.Repeat("]", 99) + "}",
		"more than 16384 links":                       file("", strings.Repeat(ab+",", maxEdges)+ab),
	})
}

func TestEdgeLists(t *testing.T) {
	examples := map[string]example{
		"no capacity":       {text: "a,b\nb,c", links: "a b 1000, b c 1000", note: "no header", options: gigabit},
		"u and v":           {text: "u,v\na,b", links: "a b 1000", options: gigabit},
		"nodes u and v":     {text: "u,v\nv,w", links: "u v 1000, v w 1000", options: gigabit},
		"nodes like names":  {text: "node1,node2\nnode2,node3", links: "node1 node2 1000, node2 node3 1000", options: gigabit},
		"numbers":           {text: "0,1,5\n1,2.0,5\n2,3,5", links: "0 1 5, 1 2 5, 2 3 5"},
		"both ways":         {text: "a,b,1\nb,a,2\nb,c,3", links: "a b 1/2, b c 3", note: "listed both ways"},
		"parallel":          {text: "a,b,1\na,b,2", links: "a b 3", note: "Parallel"},
		"Gephi":             {text: "Source,Target,Type,bw\na,b,Undirected,1\nb,a,Undirected,2", links: "a b 3"},
		"blank first":       {text: "a,b,n/a\nb,c,2", links: "a b 1000, b c 2", options: gigabit},
		"which column":      {text: "a,b,7,5\nb,c,7,6", links: "a b 5, b c 6", options: Options{CapacityFrom: "4"}},
		"tuples":            {text: "(0, 0),(0, 1),5\n(0, 1),(1, 1),6", links: "0-0 0-1 5, 0-1 1-1 6"},
		"tuples and spaces": {text: "(0, 0) (0, 1) {'bw': 5}", links: "0-0 0-1 5"},
		"commented out":     {text: "a,b,1\n#b,c,2", links: "a b 1", note: "comments, and left out (1): line 2"},
		"two spellings":     {text: "a,sw,1\nSW,c,2", links: "a sw 1, SW c 2", note: `"sw" and "SW"`},
		"two accents":       {text: "a,\u00e9,1\ne\u0301,c,２", links: "a e 1, e c 2"},
		"row of units":      {text: "from,to,bw\n,,[Gbit/s]\na,b,1", links: "a b 1000"},
		"three decimals":    {text: "a,b,2.488", links: "a b 2.488"},
	}
	for name, text := range map[string]string{
		"header":            "source,target,capacity\na,b,2.5\nb,c,1000\n",
		"no header":         "a,b,2.5\nb,c,1000",
		"other order":       "BW,Dst Node,src_port,Src Node\n2.5,b,1,a\n1000,c,2,b",
		"unknown names":     "Von;Nach;Mbit/s\na;b;2,5\nb;c;1.000",
		"index":             ",source,target,bw\n0,a,b,2.5\n1,b,c,1000.0",
		"index read back":   "Unnamed: 0,u,v,bw\n0,a,b,2.5\n1,b,c,1000.0",
		"index, no header":  "0,a,b,2.5\n4,b,c,1000",
		"tabs":              "from\tto\tnote\tspeed [Gbit/s]\na\tb\t\t0,0025\nb\tc\tx, y\t1",
		"spaces":            "# a comment\na  b 2.5\n b c 1e3\n",
		"quotes":            "\"source\", \"target\", \"bw\", \"note\"\n\"a\", \"b\", \"2.5\", \"x;\n\"\"y\"\"\"\nb,c,\"1,000\"",
		"units in cells":    "a;b;2,5 Mbit/s;3\nb;c;1G;4",
		"column of units":   "a b 2500 kbps\nb c 1 Gbps",
		"dict":              "a b {'delay': '1, ms', 'bw': 2.5}\nb c {'bw': np.int64(1000)}",
		"dict after commas": "a,b,{'delay': '1ms', 'bw': 2.5}\nb,c,{'bw': 1000}",
		"NumPy":             "# src,dst,bw_kbps\na,b,2.5e+03\nb,c,1.0e+06",
		"prose comment":     "# links from a to c\na b 2.5\nb c 1000",
		"Excel":             "sep=;\nLab: 2;;;\n;;;\nnode1;node2;bw;\na;b;2,5;\n;;;\nb;c;1\u00a0000;\n",
		"joined":            "source,target,bw\na,b,2.5\n\ufeffsource,target,bw\nb,c,1000",
	} {
		examples[name] = example{text: text, links: "a b 2.5, b c 1000"}
	}
	expectExamples(t, examples)
	expectRefusals(t, Options{}, map[string]string{
		`f:2: the link from "a" to "b": capacity "1.000" may be 1 or 1000`: "from;to;bw\na;b;1.000",
		`"2,500" may be 2.5 or 2500`:                                       `a,b,"2,500"`,
		`"1,2,3" is not a number`:                                          "a;b;1\nb;c;1,2,3",
		`f:3: the link from "b" to "c": capacity "fast" is not a rate`:     "from,to,bw\na,b,1\nb,c,fast",
		"f:3: the row has 4 cells":                                         "from,to,bw\na,b,1\nb,c,2,5",
		"f:3: a quote is not closed":                                       "from,to,bw\na,b,1\nb,\"c,2\nc,d,3",
		"f:3: a link needs a source":                                       "from,to,bw\na,b,1\nTotal,,1",
		`unused values it is: "3", "4"`:                                    "a,b,2,5",
		"f:1: the first column may be nodes":                               "0,1,2,10\n1,2,3,10",
		"f:1: this is an adjacency matrix":                                 ",0,1,2\n0,0,5,0\n1,5,0,5\n2,0,5,0",
		"f:2: this is an adjacency matrix":                                 "\n0,5,0\n5,0,5\n0,5,0",
		"f:1: the header does not name both":                               "source,bw,delay\na,1,2",
		"f:2: a link needs a source":                                       "a,b,1\nNaN,c,1",
		"f:2: a cell is larger":                                            "source,target\na," + strings.Repeat("b", maxCellBytes+1),
		"f: there are no links":                                            "source,target",
		"f:16385: there are more than 16384 links":                         strings.Repeat("a,b,1\n", 3*maxEdges),
		"f:2: there are more than 1024 columns":                            "source,target\na" + strings.Repeat(",", maxColumns),
	})
}

func TestRecognise(t *testing.T) {
	for name, want := range map[string]string{
		"square.txt": "SNDlib", "square.xml": "XML", "islands.gml": "GML", "islands.graphml": "XML", "testbed.json": "JSON", "testbed.csv": "edge list",
	} {
		if got := Recognise([]byte(fixture(t, name))); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	for _, text := range []string{
		"", "hello world", "<html></html>", "links: [{name: a, capacity: 1}]", "# graph [\nlnks: []", "- a, b\n- c, d", "name: a, b",
		`{"flows": [{"match": {"source": 1, "target": 2}}]}`, "links\n  - {name: a, capacity: 1mbit}\n  - {name: b, capacity: 1mbit}",
	} {
		if got := Recognise([]byte(text)); got != "" {
			t.Errorf("%q is taken for %s", text, got)
		}
	}
}
