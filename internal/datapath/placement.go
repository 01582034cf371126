package datapath

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
)

// locate works out the attachment of each link and flow. A flow whose route is gone stays where it was.
func (d *Datapath) locate() {
	names := map[string]string{"": ""}
	outgoing := func(name string) Attachment {
		if _, known := names[name]; !known {
			names[name] = d.kernel.Name(name)
		}
		return Attachment{names[name], Out}
	}
	for i := range d.links {
		d.links[i].attachment = outgoing(d.links[i].Interface)
	}
	routes := map[netip.Prefix][]string{}
	var problem error
	for i := range d.flows {
		f := &d.flows[i]
		if f.Interface != "" {
			f.attachment = outgoing(f.Interface)
			continue
		}
		var exits []string
		for _, dst := range f.Match.Dst {
			if _, known := routes[dst]; !known {
				routes[dst] = d.exits(dst)
			}
			exits = append(exits, routes[dst]...)
		}
		if len(exits) == 0 {
			problem = cmp.Or(problem, fmt.Errorf("flow %s: there is no route to %v", f.Name, f.Match.Dst[0]))
			continue
		}
		f.attachment = Attachment{exits[0], Out}
		if other := slices.IndexFunc(exits, func(name string) bool { return name != exits[0] }); other >= 0 {
			problem = cmp.Or(problem, fmt.Errorf("flow %s leaves by both %s and %s, and is shaped on %[2]s only; split it into two flows",
				f.Name, exits[0], exits[other]))
		}
	}
	d.routeProblem = problem
}

// exits gives the interfaces of the routes to a few addresses spread over a
// prefix. Listing every route inside it would take too long on a large router.
func (d *Datapath) exits(p netip.Prefix) (names []string) {
	for _, address := range spreadOver(p) {
		if name, err := d.kernel.Route(address); err == nil {
			names = append(names, name)
		}
	}
	// An address of this host says nothing of the others in its prefix.
	if away := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == "lo" }); len(away) > 0 {
		return away
	}
	return names
}

// spreadOver gives the addresses at a half, a quarter and three quarters of a prefix.
// Its ends would not do: the first address of a default route is this host.
func spreadOver(p netip.Prefix) (addresses []netip.Addr) {
	for _, quarters := range []byte{2, 1, 3} {
		bytes := p.Addr().AsSlice()
		for i, bit := range []byte{quarters >> 1, quarters & 1} {
			if at := p.Bits() + i; at < p.Addr().BitLen() {
				bytes[at/8] |= bit << (7 - at%8)
			}
		}
		address, _ := netip.AddrFromSlice(bytes)
		addresses = append(addresses, address)
	}
	return slices.Compact(addresses)
}
