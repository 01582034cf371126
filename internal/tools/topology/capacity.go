package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

// addCapacities fills in g.edges from their attributes: by the Zoo's speeds, else by
// one attribute for the whole file, else by labels. top has the graph's own attributes.
func (g *graph) addCapacities(edges []*element, top *element, n notation) error {
	if err := g.checkSize(); err != nil {
		return err
	}
	if i := slices.IndexFunc(edges, func(e *element) bool { return len(e.children) > maxColumns }); i >= 0 {
		return faultf(edges[i].line, "a link has more than %d attributes, which is the limit", maxColumns)
	}
	column := capacityColumn{graph: g, edges: edges, top: top, notation: n, name: g.options.CapacityFrom}
	if column.name != "" {
		if err := checkAttribute(edges, column.name); err != nil {
			return err
		}
		return column.read()
	}

	var zoo zooSpeeds
	var lacking []*element
	for i, e := range edges {
		var err error
		if g.edges[i].capacity, err = zoo.stated(e); err != nil {
			return err
		}
		if g.edges[i].capacity == 0 {
			lacking = append(lacking, e)
		}
	}
	column.name, column.guessed = capacityAttribute(numericAttributes(lacking)), true
	if column.name != "" {
		if err := column.read(); err != nil {
			return err
		}
	}
	for i, e := range edges {
		if g.edges[i].capacity == 0 {
			g.edges[i].capacity = zoo.labelled(e)
		}
	}
	zoo.addNotes(&g.notes)
	if !column.used {
		column.name = ""
	}
	g.noteUnused(edges, column.name)
	return nil
}

// noteUnused names the attributes that look like capacities, and any with numbers if a link has none.
func (g *graph) noteUnused(edges []*element, used string) {
	incomplete := slices.ContainsFunc(g.edges, func(e edge) bool { return e.capacity == 0 && e.source != e.target })
	g.unused = slices.DeleteFunc(numericAttributes(edges), func(name string) bool {
		_, named := capacityRank(name)
		return strings.EqualFold(name, used) || strings.EqualFold(name, "LinkSpeed") || !named && !incomplete
	})
	g.unused = append(g.unused, unreadableCapacities(edges, append(g.unused, used))...)
	if len(g.unused) > 0 {
		g.notes.addf("Not used, unless --capacity-from names one as the capacity: %s.", someQuoted(g.unused))
	}
}

// unreadableCapacities names the other attributes that are called like a capacity, and have a value.
func unreadableCapacities(edges []*element, known []string) (names []string) {
	seen := map[string]bool{"linkspeed": true}
	for _, name := range known {
		seen[strings.ToLower(name)] = true
	}
	for _, e := range edges {
		for _, attribute := range e.children {
			name := strings.ToLower(attribute.name)
			if seen[name] || isBlank(strings.TrimSpace(attribute.text)) && len(attribute.children) == 0 {
				continue
			}
			seen[name] = true
			if _, named := capacityRank(name); named {
				names = append(names, attribute.name)
			}
		}
	}
	return names
}

// capacityColumn reads one attribute of every edge that has no capacity yet.
type capacityColumn struct {
	graph    *graph
	name     string
	edges    []*element
	top      *element
	notation notation
	// guessed says that the user has not named it, and used that some edge's capacity is from it.
	guessed, used bool
}

// reading is an edge's capacity. Its unit is zero if neither the file nor --unit has one.
type reading struct {
	edge   int
	text   string
	amount float64
	unit   network.Rate
}

func (c *capacityColumn) read() error {
	for _, e := range c.edges {
		number, _ := cutNumber(c.text(e))
		c.notation.observe(number)
	}
	general := cmp.Or(unitInName(c.name), c.unitBeside(c.top))
	var readings []reading
	var unreadable error
	for i, e := range c.edges {
		if c.graph.edges[i].capacity > 0 || isBlank(c.text(e)) {
			continue
		}
		r, err := c.readOne(i, cmp.Or(c.unitBeside(e), general))
		switch {
		case c.guessed && (err != nil || r.unit == 0) && speedInLabel(labelOf(e)).total() > 0:
			// A label that states a speed is surer.
		case err != nil:
			unreadable = cmp.Or(unreadable, err)
		default:
			readings = append(readings, r)
		}
	}
	c.used = len(readings) > 0
	// With no value that is a rate, the attribute may be something else, such as a road's speed.
	if unreadable != nil && (c.used || !c.guessed || c.graph.options.Capacity == 0) {
		return unreadable
	}
	assumed, err := c.assumeUnit(readings)
	if err != nil {
		return err
	}
	least, most := maxRate, network.Rate(0)
	for _, r := range readings {
		e := &c.graph.edges[r.edge]
		if e.capacity, err = checkRate(e.line, c.subject(r.edge), r.text, network.Rate(r.amount)*cmp.Or(r.unit, assumed)); err != nil {
			return err
		}
		if e.capacity > 0 {
			least, most = min(least, e.capacity), max(most, e.capacity)
		}
	}
	if least == most {
		c.graph.notes.addf("Capacities are read from %s, and are all %s.", label.Quote(c.name), wholeBits(most))
	} else if most > 0 {
		c.graph.notes.addf("Capacities are read from %s, and go from %s to %s.", label.Quote(c.name), wholeBits(least), wholeBits(most))
	}
	return nil
}

func (c *capacityColumn) text(e *element) string { return e.value(c.name) }

// subject names a value in an error, since JSON is often all on one line.
func (c *capacityColumn) subject(edge int) string {
	e := c.graph.edges[edge]
	return fmt.Sprintf("the link from %s to %s: capacity", label.Quote(e.source), label.Quote(e.target))
}

// otherUnits are those of lengths and delays, which an attribute called "unit" may be for.
var otherUnits = strings.Fields("m km mi ft meters metres kilometers kilometres miles s ms us µs ns sec seconds")

// unitBeside gives the unit that an attribute of its own states, on an edge or on the graph.
func (c *capacityColumn) unitBeside(e *element) unit {
	for _, attribute := range e.children {
		text := strings.TrimSpace(attribute.text)
		switch strings.TrimSuffix(squash(attribute.name), "s") {
		case squash(c.name) + "unit":
			if !isBlank(text) {
				return parseUnit(text)
			}
		case "unit":
			if !isBlank(text) && !slices.Contains(otherUnits, text) {
				return parseUnit(text)
			}
		}
	}
	return unit{}
}

// readOne reads a number, with a unit of its own or the general one, or else a speed such as "2x10G".
func (c *capacityColumn) readOne(i int, general unit) (reading, error) {
	e := c.edges[i]
	r := reading{edge: i, text: c.text(e)}
	fail := func(cause string) (reading, error) {
		return r, faultf(e.line, "%s %s %s", c.subject(i), label.Quote(r.text), cause)
	}
	for _, other := range e.all(c.name) {
		if text := strings.TrimSpace(other.text); text != r.text {
			return fail("stands beside another of the same name, " + label.Quote(text))
		}
	}
	number, rest := cutNumber(r.text)
	own := parseUnit(rest)
	if number == "" || rest != "" && !own.ofData {
		speed := speedInLabel(r.text).total()
		if speed == 0 || strings.HasPrefix(r.text, "-") {
			return fail("is not a rate, such as 100 or 2.5 Gbit/s")
		}
		r.amount, r.unit = float64(speed), network.Bit
		return r, nil
	}
	if rest != "" && own.size == 0 {
		return fail("is not plainly in bits; write it in Mbit/s or Gbit/s")
	}
	var err error
	if r.amount, err = c.notation.read(number); err != nil {
		return fail(err.Error())
	}
	stated := cmp.Or(own, general)
	if stated.size == 0 {
		c.graph.unitUsed = true
	}
	r.unit, err = stated.resolve(e.line, c.graph.options.Unit)
	return r, err
}

// bitsFrom is the number from which one without a unit is bit/s. Mininet and SNDlib
// count Mbit/s, where this would be a terabit; in bit/s, few links are slower.
const bitsFrom = 1e6

// assumeUnit chooses one unit for all the numbers that have none, and says so.
func (c *capacityColumn) assumeUnit(readings []reading) (network.Rate, error) {
	bare := slices.DeleteFunc(slices.Clone(readings), func(r reading) bool { return r.unit > 0 || r.amount <= 0 })
	if len(bare) == 0 {
		return network.Mbit, nil
	}
	byAmount := func(a, b reading) int { return cmp.Compare(a.amount, b.amount) }
	least, most := slices.MinFunc(bare, byAmount), slices.MaxFunc(bare, byAmount)
	size, name := network.Mbit, "Mbit/s"
	switch {
	case slices.ContainsFunc(readings, func(r reading) bool { return r.unit > 0 }):
		return 0, faultf(c.edges[bare[0].edge].line, "%s %s has no unit, and other links have one; add it, or give it with --unit, such as --unit mbit",
			c.subject(bare[0].edge), label.Quote(bare[0].text))
	case least.amount >= bitsFrom:
		size, name = network.Bit, "bit/s"
	case most.amount >= bitsFrom:
		return 0, faultf(c.edges[most.edge].line, "capacities from %s to %s have no unit; give it with --unit, such as --unit kbit",
			label.Quote(least.text), label.Quote(most.text))
	}
	c.graph.notes.addf("The file states no unit for %s, so its numbers are taken as %s; --unit gives another.", label.Quote(c.name), name)
	return size, nil
}
