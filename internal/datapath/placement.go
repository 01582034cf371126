package datapath

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/fairway-net/fairway/internal/hostnet"
	"github.com/fairway-net/fairway/internal/text/label"
)

// mostExits bounds the devices and classifiers that one flow can call for, as on a host
// with a route to each of its containers.
const mostExits = 16

const loopback = "lo"

// survey is what the kernel has said of interfaces during one call of locate.
type survey struct {
	kernel     Kernel
	names      map[string]string
	interfaces map[string]*hostnet.Interface
	err        error
}

// missing stands for an interface that is not there.
var missing = &hostnet.Interface{}

// name is an interface's own.
func (s *survey) name(name string) string {
	if _, known := s.names[name]; !known {
		s.names[name] = s.kernel.Name(name)
	}
	return s.names[name]
}

func (s *survey) describe(name string) *hostnet.Interface {
	if s.interfaces[name] == nil {
		found, err := s.kernel.Describe(name)
		s.interfaces[name], s.err = cmp.Or(found, missing), cmp.Or(s.err, err)
	}
	return s.interfaces[name]
}

// locate works out the attachments of each link and flow, and the layout of each attachment.
func (d *Datapath) locate() {
	s := &survey{kernel: d.kernel, names: map[string]string{"": ""}, interfaces: map[string]*hostnet.Interface{}}
	for i := range d.links {
		l := &d.links[i]
		l.attachment = Attachment{s.name(l.Interface), Out}
		if l.Schedule && !l.IsBudget() {
			l.mtu = s.describe(l.attachment.Interface).MTU
		}
	}
	var destinations []netip.Prefix
	for i := range d.flows {
		if f := &d.flows[i]; f.Interface == "" {
			destinations = append(destinations, f.Match.Dst...)
		}
	}
	routes, err := d.kernel.Exits(destinations)
	s.err = cmp.Or(s.err, err)
	var problems []error
	for i := range d.flows {
		f := &d.flows[i]
		names := []string{s.name(f.Interface)}
		if f.Interface == "" {
			var problem error
			if names, problem = f.routedExits(routes, s); problem != nil {
				problems = append(problems, problem)
			}
		} else if s.describe(names[0]).VRF {
			problems = append(problems, fmt.Errorf("flow %s: %s is a VRF, and shapes only the packets that are routed into it from outside; "+
				"name the interface in it by which they leave", f.Name, f.Interface))
		}
		f.setExits(names, s.describe)
	}
	d.problems[routesTopic], d.locateFailed = cmp.Or(s.err, firstOf(problems)), s.err != nil
	d.layOut()
}

// routedExits gives the exits of a flow that names no interface. If its routes are gone, it stays where it was.
func (f *flow) routedExits(routes map[netip.Prefix]hostnet.Exits, s *survey) (names []string, problem error) {
	f.seenOn = slices.DeleteFunc(f.seenOn, func(name string) bool { return s.describe(name) == missing })
	names = slices.Clone(f.seenOn)
	keepEarlier, allLocal := false, true
	for _, dst := range f.Match.Dst {
		exits := routes[dst]
		switch {
		case exits.Local && dst.Addr().IsLoopback():
			exits.Interfaces = []string{loopback}
		case exits.Local:
			problem = fmt.Errorf("flow %s: %v is an address of this host, so packets for it arrive and do not leave. "+
				"Limiting those takes `direction: in`, which this version does not have: shape them on the node that sends or forwards them, "+
				"or write `interface: lo` for this host's traffic to itself", f.Name, dst)
		case exits.Pending:
			keepEarlier, problem = true, fmt.Errorf("flow %s may not be shaped everywhere yet: the routing tables are still being read", f.Name)
		}
		names, allLocal = appendNew(names, exits.Interfaces...), allLocal && exits.Local
	}
	if len(names) == len(f.seenOn) && !allLocal {
		keepEarlier = true
		if len(names) == 0 {
			problem = cmp.Or(problem, fmt.Errorf("flow %s: there is no route to %v", f.Name, f.Match.Dst[0]))
		}
	}
	for _, e := range f.exits {
		if keepEarlier && s.describe(e.attachment.Interface) != missing {
			names = appendNew(names, e.attachment.Interface)
		}
	}
	if len(names) > mostExits {
		return names[:mostExits], fmt.Errorf("flow %s can leave by more than %d interfaces, and is not shaped on %s; give it an `interface` or a narrower `dst`",
			f.Name, mostExits, label.Some(names[mostExits:], namesShown))
	}
	return names, problem
}

func appendNew(list []string, more ...string) []string {
	for _, name := range more {
		if !slices.Contains(list, name) {
			list = append(list, name)
		}
	}
	return list
}
