// Package starter writes a first network file for a host, from its interfaces.
package starter

import (
	_ "embed"
	"fmt"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

// placeholder stands for an unknown speed, since a link must have a capacity.
const placeholder = network.Gbit

// layout is filled in by plain replacement. Package text/template calls methods by
// name, for which the linker would keep every exported method in the program.
//
//go:embed network.yaml.tmpl
var layout string

// Options are the user's choices.
type Options struct {
	// Node is a legal name.
	Node string
	// Only names the interfaces to describe. If it is empty, those in use are.
	Only []string
	// Capacity, unless zero, takes the place of every interface's speed.
	Capacity network.Rate
}

// Hints at keys, for the hosts on which they can help.
const (
	rootQdiscHint = `
# If this host's own programs send the flows, let Fairway take the place of the
# kernel's default root qdisc while it runs. Senders are then held back, where they
# would otherwise lose packets. Forwarded traffic gains nothing.
# root_qdisc: replace
`
	scheduleHint = `# This host forwards packets. Where a link carries flows that other nodes shape,
# "schedule" queues them here too, so that a burst gets its share at once.
`
)

type link struct {
	Interface
	name, capacity, remark string
}

// File gives a network file that is valid for agents and shapes nothing yet, and
// notes on what the user has to check in it.
func File(interfaces []Interface, o Options) (text []byte, notes []string, err error) {
	chosen, leftOut, err := choose(interfaces, o.Only)
	if err != nil {
		return nil, nil, err
	}
	var links []link
	names := label.Set{}
	for _, one := range chosen {
		capacity, remark, doubtful := capacityOf(one, o.Capacity)
		written := label.Rate(float64(capacity))
		if doubtful {
			notes = append(notes, fmt.Sprintf("%s has capacity %s: %s.", one.Name, written, remark))
		}
		links = append(links, link{one, names.Claim(label.Name(one.Name, len(one.Name), "link")), written, remark})
	}
	for _, reason := range leftOut {
		notes = append(notes, "Left out "+reason+".")
	}
	return fill(o.Node, links, leftOut), notes, nil
}

func fill(node string, links []link, leftOut []string) []byte {
	var list strings.Builder
	var rootQdisc, schedule string
	for _, l := range links {
		fmt.Fprintf(&list, "  - name: %s\n    node: %s\n    interface: %s\n    capacity: %s # %s\n",
			label.Scalar(l.name), label.Scalar(node), label.Scalar(l.Name), l.capacity, l.remark)
		if l.Forwards {
			list.WriteString("    # schedule: true\n")
			schedule = scheduleHint
		}
		if !l.ConfiguredRoot {
			rootQdisc = rootQdiscHint
		}
	}
	if len(leftOut) > 0 {
		fmt.Fprintf(&list, "# Left out:\n#   %s\n", strings.Join(leftOut, "\n#   "))
	}
	return []byte(strings.NewReplacer(
		"{{bare node}}", node, "{{node}}", label.Scalar(node), "{{links}}", list.String(),
		"{{root qdisc}}", rootQdisc, "{{schedule}}", schedule,
		"{{first interface}}", label.Scalar(links[0].Name), "{{first link}}", label.Scalar(links[0].name),
	).Replace(layout))
}

func capacityOf(one Interface, given network.Rate) (capacity network.Rate, remark string, doubtful bool) {
	switch {
	case given > 0:
		return given, "from --capacity", false
	case one.Speed == 0:
		return placeholder, "a PLACEHOLDER, since the device reports no speed; set the real one", true
	case one.Kind != "" && one.Kind != "bond" && one.Kind != "vlan":
		return one.Speed, "only the nominal speed of a virtual device; set the real one", true
	}
	return one.Speed, "the speed that the device reports", false
}
