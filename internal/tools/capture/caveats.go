package capture

import "fmt"

// caveats counts what may set a capture's figures apart from an agent's.
type caveats struct {
	received, unmarked, snapped, oversize, bare, tagged uint64

	// foreign packets have a link type that cannot be read, such as foreignType.
	foreign     uint64
	foreignType LinkType
	matchless   uint64
	forgot      uint64
	cutOff      bool
}

func (c *caveats) observe(f *frame, outgoingOnly bool) {
	const usualMTU = 1500
	countIf(&c.received, f.direction == received)
	countIf(&c.unmarked, f.direction == unmarked && outgoingOnly)
	countIf(&c.snapped, f.snapped)
	countIf(&c.oversize, f.length > usualMTU)
	countIf(&c.bare, !f.ethernet && !f.snapped)
	countIf(&c.tagged, f.tagged)
}

func countIf(counter *uint64, condition bool) {
	if condition {
		*counter++
	}
}

func (c *caveats) notes() []string {
	notes := []string{}
	if c.cutOff {
		notes = append(notes, "The capture is cut off; its last, incomplete packet is not counted.")
	}
	for _, caveat := range []struct {
		count uint64
		text  string
	}{
		{c.matchless, "Flows without a match (%d) take nothing."},
		{c.foreign, fmt.Sprintf("Packets of link types that cannot be read (%%d), such as %d, are not counted.", c.foreignType)},
		{c.snapped, "Packets whose headers the snap length cut short (%d) may go to another flow in an agent; capture with -s 256 or more."},
		{c.received, "Received packets (%d) are counted, so a forwarded one may count twice. An agent sees only what leaves: use --outgoing."},
		{c.unmarked, "Packets with no direction in the capture (%d) are counted despite --outgoing; capture with tcpdump -Q out."},
		{c.oversize, "Packets of over 1500 bytes (%d) are counted as captured. If they are offloaded and not jumbo frames, " +
			"an agent adds the headers of each segment: about 5%% more."},
		{c.bare, "Packets without an Ethernet header (%d) are counted from the IP header on, as an agent does on tun or WireGuard."},
		{c.tagged, "VLAN tags are counted, in %d of the packets. An agent does not count a tag that the device adds."},
		{c.forgot, "There were too many conversations to keep them all, so each may lack up to %d bytes. The other totals are exact."},
	} {
		if caveat.count > 0 {
			notes = append(notes, fmt.Sprintf(caveat.text, caveat.count))
		}
	}
	return notes
}
