package topology

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

const zooCredit = "The Internet Topology Zoo (CC BY 4.0): S. Knight, H. X. Nguyen, N. Falkner, R. Bowden, M. Roughan, IEEE JSAC 29(9), 2011."

// zooSpeeds reads the speeds that the Topology Zoo's attributes and labels give, and
// keeps what there is to say about labels.
type zooSpeeds struct{ understood, unclear, bundles, differing []string }

// stated gives the speed that an edge has outside its label, or zero. The Zoo
// derived those from labels, and took "40GEx2" for 40 Gbit/s.
func (z *zooSpeeds) stated(e *element) (network.Rate, error) {
	var speed network.Rate
	var err error
	if raw := e.value("LinkSpeedRaw"); !isBlank(raw) {
		speed, err = parseAmount(e.line, "LinkSpeedRaw", raw, network.Bit)
	} else if size := parseUnit(e.value("LinkSpeedUnits")).size; size > 0 && !isBlank(e.value("LinkSpeed")) {
		speed, err = parseAmount(e.line, "LinkSpeed", e.value("LinkSpeed"), size)
	}
	text := e.value("LinkLabel")
	if speed == 0 || !strings.ContainsAny(text, "0123456789") {
		return speed, err
	}
	b := speedInLabel(text)
	switch wholeBits(speed) {
	case wholeBits(b.total()):
	case wholeBits(b.each):
		speed = b.total()
		z.bundles = append(z.bundles, readAs(text, speed))
	default:
		z.differing = append(z.differing, readAs(text, speed))
	}
	return speed, nil
}

func labelOf(e *element) string { return cmp.Or(e.value("LinkLabel"), e.value("label")) }

// labelled gives the speed in an edge's label, or zero.
func (z *zooSpeeds) labelled(e *element) network.Rate {
	text := labelOf(e)
	speed := speedInLabel(text).total()
	if speed > 0 {
		z.understood = append(z.understood, readAs(text, speed))
	} else if text != "" {
		z.unclear = append(z.unclear, label.Quote(text))
	}
	return speed
}

func (z *zooSpeeds) addNotes(n *notes) {
	n.addSet("Speeds are read from link labels", z.understood)
	n.addSet("Link labels that state no single speed give no capacity", z.unclear)
	n.addSet("Where a label counts several lines of the link's speed, they are added up", z.bundles)
	n.addSet("The link's own speed is taken where its label may mean another", z.differing)
}

func readAs(text string, speed network.Rate) string {
	return fmt.Sprintf("%s as %s", label.Quote(text), wholeBits(speed))
}
