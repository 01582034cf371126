package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

// The largest network that a lab takes. Every node is a process, and every link
// on a path uses two of a packet's 255 hops.
const (
	MaxNodes = 64
	MaxLinks = 256
	MaxFlows = 1024
	maxPath  = 100
)

// Plan is a network file adapted to one machine. Making one needs no root.
type Plan struct {
	// File is what the agents run. Its links and flows are the original's, in order.
	File *network.File
	// factor is what the original's rates were multiplied by.
	factor float64
	// optimum has each flow's best rate, with all of them sending.
	optimum []network.Rate
	// Notes say how File departs from the original, and what to expect of it.
	Notes []string

	// hosts are the nodes, and then the hosts that only receive.
	hosts []string
	// receivers has each flow's host.
	receivers []string
}

// Choices are what a network file does not say. The zero value leaves all to NewPlan.
type Choices struct {
	// Scale multiplies every rate.
	Scale float64
	// Receivers names the host where a flow ends, by the flow's name. That host must
	// be neither the flow's node nor that of a link on its path.
	Receivers map[string]string
}

// NewPlan fills in what the file lacks, and replaces what belongs to other machines.
// An error means that the file cannot be a lab.
func NewPlan(ctx context.Context, original *network.File, choices Choices) (*Plan, error) {
	if err := checkSize(original); err != nil {
		return nil, err
	}
	file := *original
	file.Links, file.Flows = slices.Clone(file.Links), slices.Clone(file.Flows)
	p := &Plan{File: &file}
	p.fillPaths()
	p.fillNodes()
	p.replaceInterfaces()
	p.placeHosts(choices.Receivers)
	if err := checkSize(p.File); err != nil {
		return nil, err
	}
	if err := p.scale(ctx, choices.Scale); err != nil {
		return nil, err
	}
	// The optimum must be that of the very text that the agents read.
	var err error
	if p.File, err = network.Parse("the lab's version of the file", []byte(p.text("token"))); err != nil {
		return nil, err
	}
	if p.optimum, err = optimum(ctx, p.File, everyFlow); err != nil {
		return nil, err
	}
	p.foresee()
	return p, nil
}

func checkSize(file *network.File) error {
	if len(file.Flows) == 0 {
		return errors.New("a lab needs at least one flow")
	}
	longest := 0
	for i := range file.Flows {
		longest = max(longest, len(file.Flows[i].Path))
	}
	for _, size := range []struct {
		what        string
		count, most int
	}{
		{"flows", len(file.Flows), MaxFlows},
		{"links", len(file.Links), MaxLinks},
		{"nodes", len(file.Nodes()), MaxNodes},
		{"links on a path", longest, maxPath},
	} {
		if size.count > size.most {
			return fmt.Errorf("it has %d %s, and a lab takes up to %d; 'fairway simulate' runs larger networks, in memory", size.count, size.what, size.most)
		}
	}
	return nil
}

// note records something about the named links or flows, if there are any.
func (p *Plan) note(text string, names []string) {
	if len(names) > 0 {
		p.Notes = append(p.Notes, fmt.Sprintf("%s: %s.", text, label.Some(names, 4)))
	}
}

// foresee warns of flows that sound agents would still not hold at the optimum.
func (p *Plan) foresee() {
	var slow, linear []string
	for i, flow := range p.File.Flows {
		if p.optimum[i] < shaper.MinRate && !p.pricedOut(i) {
			slow = append(slow, flow.Name)
		}
		if flow.Utility.Type == network.Linear {
			linear = append(linear, flow.Name)
		}
	}
	p.note(fmt.Sprintf("No bucket goes below %v, so these flows need a larger --scale to meet their optimum", shaper.MinRate), slow)
	if len(linear) > 1 {
		p.note("Linear utilities can tie, and the agents may then find another optimum that is as good", linear)
	}
}
