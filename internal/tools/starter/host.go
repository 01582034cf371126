package starter

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/fairway-net/fairway/network"
)

// Interface is one of a host's network devices.
type Interface struct {
	Name string
	// Kind is the kernel's name for a virtual device's type, such as veth, and empty
	// for a device with hardware behind it.
	Kind string
	// Master is the bridge or bond that the interface is a port of.
	Master string
	// Speed is zero if the device does not tell.
	Speed                      network.Rate
	Up, Loopback, DefaultRoute bool
	// Forwards says that other hosts' packets may leave by it.
	Forwards bool
	// ConfiguredRoot says that its root qdisc is not the kernel's default.
	ConfiguredRoot bool
}

// Interfaces lists those of the caller's network namespace. It needs no privileges.
func Interfaces() ([]Interface, error) {
	links, err := netlink.LinkList()
	for tries := 0; errors.Is(err, netlink.ErrDumpInterrupted) && tries < 10; tries++ {
		links, err = netlink.LinkList()
	}
	if err != nil {
		return nil, fmt.Errorf("listing the interfaces: %w", err)
	}
	masters := map[int]string{}
	for _, link := range links {
		if link.Type() == "bridge" || link.Type() == "bond" {
			masters[link.Attrs().Index] = link.Attrs().Name
		}
	}
	routed, configured, forwards := defaultRoutes(), configuredRoots(), forwarding()
	var all []Interface
	for _, link := range links {
		a := link.Attrs()
		one := Interface{
			Name: a.Name, Master: masters[a.MasterIndex], Speed: speed(os.DirFS("/sys/class/net"), a),
			Up: a.Flags&net.FlagUp != 0, Loopback: a.Flags&net.FlagLoopback != 0, DefaultRoute: routed[a.Index],
			Forwards: forwards, ConfiguredRoot: configured[a.Index],
		}
		if link.Type() != "device" {
			one.Kind = link.Type()
		}
		all = append(all, one)
	}
	return all, nil
}

// defaultRoutes gives the indices of the interfaces that default routes leave by.
// They only decide an order, so a failure is of no account.
func defaultRoutes() map[int]bool {
	routed := map[int]bool{}
	_ = netlink.RouteListFilteredIter(netlink.FAMILY_ALL, &netlink.Route{}, 0, func(route netlink.Route) bool {
		if route.Dst == nil || !slices.ContainsFunc(route.Dst.Mask, func(b byte) bool { return b != 0 }) {
			routed[route.LinkIndex] = true
		}
		return true
	})
	return routed
}

// configuredRoots gives the indices of the interfaces whose root qdisc has a handle,
// which the kernel's defaults lack. They only decide a hint, so a failure is of no account.
func configuredRoots() map[int]bool {
	configured := map[int]bool{}
	qdiscs, _ := netlink.QdiscList(nil)
	for _, qdisc := range qdiscs {
		if a := qdisc.Attrs(); a.Parent == netlink.HANDLE_ROOT && a.Handle != 0 {
			configured[a.LinkIndex] = true
		}
	}
	return configured
}

// forwarding reports whether the caller's network namespace routes packets.
func forwarding() bool {
	return slices.ContainsFunc([]string{"ipv4", "ipv6"}, func(family string) bool {
		text, _ := os.ReadFile("/proc/sys/net/" + family + "/conf/all/forwarding")
		return strings.TrimSpace(string(text)) == "1"
	})
}

// speed is zero where sysfs says -1 or nothing. After a change of namespace sysfs
// can still show the old one, in which a namesake is another device.
func speed(sysfs fs.FS, a *netlink.LinkAttrs) network.Rate {
	read := func(name string) string {
		text, _ := fs.ReadFile(sysfs, a.Name+"/"+name)
		return strings.TrimSpace(string(text))
	}
	if read("ifindex") != strconv.Itoa(a.Index) || len(a.HardwareAddr) > 0 && read("address") != a.HardwareAddr.String() {
		return 0
	}
	// Some drivers give -1 as an unsigned number of 16 or 32 bits.
	mbit, err := strconv.ParseInt(read("speed"), 10, 32)
	if err != nil || mbit <= 0 || mbit == 0xffff {
		return 0
	}
	return network.Rate(mbit) * network.Mbit
}
