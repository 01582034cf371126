package starter

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

// ErrNoInterface says that a host has nothing that could be a link.
var ErrNoInterface = errors.New("this host has no interface that can be shaped, other than loopback")

// choose gives the interfaces to describe, with that of the default route first, and
// the reasons why others that a user may look for are not among them.
func choose(all []Interface, only []string) (chosen []Interface, leftOut []string, err error) {
	for _, name := range only {
		if !slices.ContainsFunc(all, func(one Interface) bool { return one.Name == name }) {
			return nil, nil, fmt.Errorf("this host has no interface %s; 'ip link' lists them", label.Quote(name))
		}
	}
	// On a host that is not set up yet, the idle interfaces are all there is.
	anyInUse := slices.ContainsFunc(all, func(one Interface) bool { return !one.Loopback && one.unfit() == "" && one.idle() == "" })
	for _, one := range all {
		switch named := slices.Contains(only, one.Name); {
		case named && one.unfit() != "":
			return nil, nil, fmt.Errorf("interface %s %s", label.Quote(one.Name), one.unfit())
		case named:
			chosen = append(chosen, one)
		case len(only) > 0 || one.Loopback || one.ours():
		case one.unfit() != "":
			leftOut = append(leftOut, label.Quote(one.Name)+", which "+one.unfit())
		case anyInUse && one.idle() != "":
			leftOut = append(leftOut, label.Quote(one.Name)+", which "+one.idle())
		default:
			chosen = append(chosen, one)
		}
	}
	if len(chosen) == 0 {
		return nil, nil, ErrNoInterface
	}
	if i := slices.IndexFunc(chosen, func(one Interface) bool { return one.DefaultRoute }); i > 0 {
		chosen = slices.Concat(chosen[i:i+1], chosen[:i], chosen[i+1:])
	}
	return chosen, leftOut, nil
}

func (i Interface) ours() bool { return i.Kind == "ifb" && strings.HasPrefix(i.Name, "fway") }

// unfit says why an interface cannot have a link and flows, if it cannot.
func (i Interface) unfit() string {
	switch {
	case i.ours():
		return "is one of Fairway's own devices"
	case i.Kind == "ifb":
		return "is an IFB device, on which flows cannot be shaped; take the interface by which the packets leave"
	case strings.ContainsFunc(i.Name, func(r rune) bool { return r <= ' ' || r > '~' || r == '@' || r == '%' }):
		return "has a name that a network file cannot hold"
	}
	return ""
}

// idle says why an interface is unlikely to be wanted as a link, if it is.
func (i Interface) idle() string {
	switch {
	case !i.Up:
		return "is down"
	case i.Kind == "vrf":
		return "is a VRF, which most of its packets pass unseen"
	case i.Master != "":
		return "is a port of " + label.Quote(i.Master)
	}
	return ""
}
