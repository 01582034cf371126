package network

import (
	"net/netip"
	"slices"

	"github.com/fairway-net/fairway/internal/text/ipproto"
)

// decodeMatch returns nil if the flow has no match or a faulty one.
func (d *decoder) decodeMatch(flow *section) *Match {
	v := flow.values[keyMatch]
	if v == nil {
		return nil
	}
	d.file.origin.forAgents = true
	// An unfinished match must not put all of a node's traffic in one bucket.
	if v.kind == nullValue || v.kind == mappingValue && len(v.items) == 0 {
		d.rejectf(flow, keyMatch, v, `match is empty; to take every packet, write {dst: [0.0.0.0/0, "::/0"]}`)
		return nil
	}
	if d.matchEntries > maxMatchEntries {
		flow.faulty.add(keyMatch)
		return nil
	}
	s := d.open(v, &matchSchema)
	m := &Match{
		Src:       oneOrMore(d, &s, keySrc, maxMatchList, parsePrefix),
		Dst:       oneOrMore(d, &s, keyDst, maxMatchList, parsePrefix),
		Protocols: oneOrMore(d, &s, keyProtocol, maxMatchList, parseProtocol),
		SrcPorts:  oneOrMore(d, &s, keySrcPort, maxMatchList, parsePorts),
		DstPorts:  oneOrMore(d, &s, keyDstPort, maxMatchList, parsePorts),
		DSCPs:     oneOrMore(d, &s, keyDSCP, maxMatchList, parseDSCP),
	}
	d.matchEntries += len(m.Src) + len(m.Dst) + len(m.Protocols) + len(m.SrcPorts) + len(m.DstPorts) + len(m.DSCPs)
	if d.matchEntries > maxMatchEntries {
		d.rejectf(&s, keyMatch, v, "the matches up to here have more than %d entries in all", maxMatchEntries)
	}
	d.checkSatisfiable(&s, m)
	// Without its unknown keys the match is wider than meant, and would seem to
	// shadow others.
	if s.faulty != 0 || s.unknown {
		flow.faulty.add(keyMatch)
		return nil
	}
	return m
}

// checkSatisfiable reports keys that no packet can fit together.
func (d *decoder) checkSatisfiable(s *section, m *Match) {
	protocolsKnown := len(m.Protocols) > 0 && !s.faulty.has(keyProtocol)
	if protocolsKnown && m.hasPorts() && !slices.ContainsFunc(m.Protocols, ipproto.HasPorts) {
		d.rejectf(s, keyMatch, s.values[keyProtocol],
			"match can never fit: it has ports, and only tcp, udp, udplite, sctp and dccp have those")
		return
	}
	if s.faulty.has(keySrc, keyDst) {
		return
	}
	only := func(protocol uint8) bool {
		return protocolsKnown && !slices.ContainsFunc(m.Protocols, func(p uint8) bool { return p != protocol })
	}
	v4 := allowsFamily(m.Src, true) && allowsFamily(m.Dst, true)
	v6 := allowsFamily(m.Src, false) && allowsFamily(m.Dst, false)
	switch {
	case !v4 && !v6:
		d.rejectf(s, keyMatch, s.values[keyDst], "match can never fit: one of src and dst is IPv4 and the other IPv6")
	case !v4 && only(ipproto.ICMP):
		d.rejectf(s, keyMatch, s.values[keyProtocol], "match can never fit: IPv6 has icmpv6, not icmp")
	case !v6 && only(ipproto.ICMPv6):
		d.rejectf(s, keyMatch, s.values[keyProtocol], "match can never fit: IPv4 has icmp, not icmpv6")
	}
}

func (m *Match) hasPorts() bool { return len(m.SrcPorts)+len(m.DstPorts) > 0 }

func allowsFamily(prefixes []netip.Prefix, v4 bool) bool {
	return len(prefixes) == 0 || slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Addr().Is4() == v4 })
}
