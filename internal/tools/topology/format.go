package topology

import (
	"regexp"
	"strings"
)

const formats = "SNDlib (native or XML), GraphML, GML, NetworkX node-link JSON or a CSV edge list"

// Every format says what it is within so many bytes of its start.
const startBytes = 64 << 10

var (
	sndlibOpening = regexp.MustCompile(`(?im)^\s*(\?SNDlib|NODES\s*\()`)
	gmlOpening    = regexp.MustCompile(`(?im)^([^#"\n]|"[^"]*")*\bgraph\s*(#.*\s*)*\[`)
	jsonOpening   = regexp.MustCompile(`^(\{|\[\s*\{)`)
	networkKey    = regexp.MustCompile(`(?m)^(links|flows|nats)\s*:`)

	errNetworkFile = faultf(0, "is not a topology but a network file, which 'fairway check' and 'fairway solve' read as it is")
)

// format is a kind of topology file, or with an empty name a reason to refuse the file.
type format struct {
	name string
	read func(g *graph, text string) error
}

func refusal(err error) format { return format{read: func(*graph, string) error { return err }} }

func detect(text string) format {
	start := strings.TrimSpace(text[:min(len(text), startBytes)])
	switch {
	case start == "":
		return refusal(faultf(0, "is empty"))
	case start[0] == '<':
		return format{"XML", (*graph).readXML}
	case jsonOpening.MatchString(start):
		return format{"JSON", (*graph).readNodeLink}
	case sndlibOpening.MatchString(start):
		return format{"SNDlib", (*graph).readSNDlib}
	case gmlOpening.MatchString(start):
		return format{"GML", (*graph).readGML}
	case networkKey.MatchString(start):
		return refusal(errNetworkFile)
	}
	if delimiter := findDelimiter(start); delimiter != 0 && !strings.ContainsRune(start, 0) {
		return format{"edge list", func(g *graph, text string) error { return g.readEdgeList(text, delimiter) }}
	}
	return refusal(faultf(0, "is not a topology in %s", formats))
}

// Recognise names the format of a topology file from its start, or gives nothing. It
// is for files that failed as network files, and does not claim a broken one of those.
func Recognise(data []byte) string {
	text, err := decode(data, &notes{})
	if err != nil {
		return ""
	}
	has := func(part string) bool { return strings.Contains(text, part) }
	f := detect(text)
	var sure bool
	switch f.name {
	case "XML":
		sure = has("<graphml") || has("<networkStructure")
	case "JSON":
		sure = !has(`"flows"`) && (has(`"multigraph"`) || has(`"source"`) && has(`"target"`))
	case "edge list":
		// Two words on a line are too little to go by.
		sure = strings.ContainsAny(text, ",;\t|0123456789") && !has(": ") || has("{'")
	default:
		sure = !networkKey.MatchString(text[:min(len(text), startBytes)])
	}
	if !sure {
		return ""
	}
	return f.name
}
