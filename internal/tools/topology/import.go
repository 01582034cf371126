package topology

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

// DemandUse is what a file's demands become.
type DemandUse string

// The uses of demands.
const (
	AsWeights DemandUse = "weights"
	AsMaxima  DemandUse = "max"
	Ignored   DemandUse = "ignore"
)

// DefaultPairs is the most flows made from node pairs unless [Options.Pairs] is set.
const DefaultPairs = 1000

// Options supply what a file leaves open.
type Options struct {
	// Capacity is that of links which have none in the file. If it is zero, such a
	// link is an error.
	Capacity network.Rate
	// CapacityFrom, unless empty, names the only attribute or column that holds capacities.
	CapacityFrom string
	// Unit, unless zero, is that of numbers for which the file states none that is understood.
	Unit    network.Rate
	Demands DemandUse
	// Pairs, unless zero, is the size of a sample of the demands or node pairs.
	Pairs int
	Seed  uint64
}

// Result is a network file that is valid for solve and simulate.
type Result struct {
	YAML []byte
	// Notes say what was assumed or left out. The file has them as comments too.
	Notes               []string
	Nodes, Links, Flows int
}

// Import converts a topology, whose format it tells from the content. The path
// names the network and appears in errors.
func Import(path string, r io.Reader, o Options) (*Result, error) {
	result, err := convert(filepath.Base(path), r, o)
	if f, ok := errors.AsType[*fault](err); ok && f.line > 0 {
		return nil, fmt.Errorf("%s:%d: %w", label.Path(path), f.line, err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", label.Path(path), err)
	}
	return result, nil
}

func convert(source string, r io.Reader, o Options) (*Result, error) {
	g, err := read(r, o)
	if err != nil {
		return nil, err
	}
	d := &draft{
		source: source, credit: g.credit, notes: g.notes,
		name: label.Name(strings.TrimSuffix(source, filepath.Ext(source)), label.MaxName, "imported"),
	}
	if err := d.addNodes(g.nodes); err != nil {
		return nil, err
	}
	if err := d.addLinks(g.edges, o.Capacity, g.unused); err != nil {
		return nil, err
	}
	if err := d.addFlows(g.demands, o); err != nil {
		return nil, err
	}
	text := d.yaml()
	if len(text) > maxOutputBytes {
		return nil, errTooLarge
	}
	file, err := network.Parse("result", text)
	if err != nil {
		return nil, fmt.Errorf("its numbers do not fit a network file: %s", err.Error())
	}
	return &Result{YAML: text, Notes: d.notes, Nodes: len(file.Nodes()), Links: len(file.Links), Flows: len(file.Flows)}, nil
}

var errTooLarge = fmt.Errorf("the network file would pass its limit of %d MiB; ask for fewer flows with --pairs", maxOutputBytes>>20)

// draft is a network file in the making. Nodes and links are known by position.
type draft struct {
	name, source, credit string
	notes                notes

	nodes []string
	byID  map[string]int
	// renamed pairs labels in the file with the names that replace them.
	renamed []string
	links   []link
	// leaving lists each node's links.
	leaving [][]int
	flows   []flow
}

// pair is an ordered pair of nodes.
type pair struct{ from, to int }

func (p pair) reverse() pair { return pair{p.to, p.from} }
