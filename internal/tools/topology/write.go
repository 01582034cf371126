package topology

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

// yaml writes an entry a line, which keeps large files easy to search and edit.
// Links have no interface, since a file with one must have all that agents need.
func (d *draft) yaml() []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, "# Imported by fairway from %s.\n", label.Quote(d.source))
	if d.credit != "" {
		fmt.Fprintf(&b, "# Source: %s\n", d.credit)
	}
	b.WriteString("#\n")
	for _, note := range d.notes {
		fmt.Fprintf(&b, "# - %s\n", note)
	}
	if len(d.renamed) > 0 {
		fmt.Fprintf(&b, "#\n# Renamed nodes:\n#   %s\n", strings.Join(d.renamed, "\n#   "))
	}

	fmt.Fprintf(&b, "\nversion: 1\nnetwork: %s\n\nlinks:\n", label.Scalar(d.name))
	linkNames := make([]string, len(d.links))
	for i, l := range d.links {
		linkNames[i] = label.Scalar(d.linkName(l.pair))
		fmt.Fprintf(&b, "  - {name: %s, node: %s, capacity: %s}%s\n", linkNames[i], label.Scalar(d.nodes[l.from]), wholeBits(l.capacity), l.comment())
	}

	b.WriteString("\nflows:\n")
	names := label.Set{}
	for _, f := range d.flows {
		fmt.Fprintf(&b, "  - {name: %s, node: %s, ", label.Scalar(names.Claim(d.flowName(f.pair))), label.Scalar(d.nodes[f.from]))
		switch f.use {
		case AsWeights:
			fmt.Fprintf(&b, "weight: %s, ", strconv.FormatFloat(float64(f.demand/network.Mbit), 'g', 12, 64))
		case AsMaxima:
			fmt.Fprintf(&b, "max: %s, ", wholeBits(f.demand))
		}
		path := make([]string, len(f.path))
		for i, l := range f.path {
			path[i] = linkNames[l]
		}
		fmt.Fprintf(&b, "path: [%s]}\n", strings.Join(path, ", "))
	}
	return b.Bytes()
}

func (l link) comment() string {
	var remarks []string
	if l.edges > 1 {
		remarks = append(remarks, fmt.Sprintf("%d parallel links", l.edges))
	}
	if l.assumed {
		remarks = append(remarks, "from --capacity")
	}
	if len(remarks) == 0 {
		return ""
	}
	return " # " + strings.Join(remarks, ", ")
}

// wholeBits writes a rate to the nearest bit a second that a network file takes.
func wholeBits(rate network.Rate) string { return label.Rate(max(math.Round(float64(rate)), 1)) }
